/** In a list sorted by `keyOf`, the index of the last item whose key is at most `limit`, or -1. */
export function lastAtMost<Item>(sorted: Item[], limit: number, keyOf: (item: Item) => number): number {
  let [low, high] = [-1, sorted.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (keyOf(sorted[middle] as Item) <= limit) low = middle;
    else high = middle - 1;
  }
  return low;
}

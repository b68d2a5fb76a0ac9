/** Lanes take turns, and the longest one pays for a full queue. */
export class FairQueue<Item> {
  readonly #lanes = new Map<string, Item[]>();

  constructor(private readonly capacity: number) {}

  /** Gives the item that had to go, which may be this one. */
  add(lane: string, item: Item): Item | undefined {
    const own = this.#lanes.get(lane) ?? [];
    own.push(item);
    this.#lanes.set(lane, own);
    const lanes = [...this.#lanes];
    if (lanes.reduce((size, [, items]) => size + items.length, 0) <= this.capacity) return undefined;
    const [name, longest] = lanes.reduce(
      (most, each) => (each[1].length > most[1].length ? each : most),
      [lane, own],
    );
    if (longest.length === 1) this.#lanes.delete(name);
    return longest.pop();
  }

  take(): Item | undefined {
    const [first] = this.#lanes;
    if (!first) return undefined;
    const [lane, items] = first;
    this.#lanes.delete(lane);
    if (items.length > 1) this.#lanes.set(lane, items);
    return items.shift();
  }
}

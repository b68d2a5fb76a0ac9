/** Entra names the guest ada@partner.example `ada_partner.example#EXT#@tenant.onmicrosoft.com`. */
export function homeAddressOf(name: string): string | undefined {
  const end = name.search(/#EXT#@/i);
  const at = end < 0 ? -1 : name.lastIndexOf('_', end);
  return at > 0 ? `${name.slice(0, at)}@${name.slice(at + 1, end)}` : undefined;
}

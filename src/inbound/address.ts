import { parsed } from '../../connectors/kit/fields.ts';

export interface ListenAddress {
  /** Undefined means every interface. */
  host: string | undefined;
  port: number;
}

export function parseListenAddress(source: string): ListenAddress {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([^:/\s]*)):(\d{1,5})$/.exec(source) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new Error(`"${source}" is not an address to listen on; write host:port, such as 127.0.0.1:5556`);
  }
  return { host: bracketed ?? (plain || undefined), port: Number(port) };
}

export const describeAddress = ({ host = '', port }: ListenAddress): string =>
  `${host.includes(':') ? `[${host}]` : host}:${port}`;

export const listenAddress = parsed(parseListenAddress).optional();

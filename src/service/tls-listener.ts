import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { createServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import type { SecureContextOptions } from 'node:tls';
import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { FileWatch } from '../config/file-watch.ts';
import type { ListenAddress } from '../inbound/address.ts';
import type { WebConfig } from '../web/config.ts';
import { listen, SERVER_LIMITS } from './listener.ts';
import type { Listener } from './listener.ts';

export interface TlsListener extends Listener {
  /** Checks the pair, and returns the step that puts it to use. */
  prepare(web: WebConfig): () => void;
  certificate(): X509Certificate;
}

function checkedOptions(web: WebConfig): SecureContextOptions & { cert: Buffer } {
  if (!web.tlsCert || !web.tlsKey) throw new Error('web.https needs tlsCert and tlsKey');
  try {
    const options = {
      cert: readFileSync(web.tlsCert.path),
      key: readFileSync(web.tlsKey.path),
      minVersion: `TLSv${web.tlsMinVersion}`,
      maxVersion: `TLSv${web.tlsMaxVersion}`,
    } as const;
    createSecureContext(options);
    return options;
  } catch (error) {
    throw new Error(`web.tlsCert and web.tlsKey are not a PEM pair: ${messageOf(error)}`, { cause: error });
  }
}

/** As in Dex, a replaced certificate is picked up without a signal. */
export async function listenTls(
  address: ListenAddress,
  first: WebConfig,
  handle: RequestListener,
  log: Logger,
): Promise<TlsListener> {
  let web = first;
  let options = checkedOptions(web);
  const server = createServer({
    ...SERVER_LIMITS,
    ...options,
    handshakeTimeout: SERVER_LIMITS.headersTimeout,
  });
  const listener = await listen('web.https', address, handle, server);

  const watch = new FileWatch(() => {
    try {
      prepare(web)();
      log.info('TLS certificate reloaded');
    } catch (error) {
      log.error('TLS certificate not reloaded; the old one stays', { detail: messageOf(error) });
    }
  });
  const follow = (): void => watch.follow([web.tlsCert, web.tlsKey].flatMap((file) => file?.path ?? []));
  function prepare(next: WebConfig): () => void {
    const checked = checkedOptions(next);
    return () => {
      [web, options] = [next, checked];
      server.setSecureContext(options);
      follow();
    };
  }
  follow();

  return {
    prepare,
    certificate: () => new X509Certificate(options.cert),
    drain() {
      watch.stop();
      return listener.drain();
    },
  };
}

import type { Connector, ConnectorContext } from '../connector.ts';
import { capturedXml } from './captured.ts';
import { openIdpSource } from './idp.ts';
import { beginLogin, sentRequestSchema } from './login-request.ts';
import { Responses } from './responses.ts';
import type { SamlConfig } from './schema.ts';
import { ServiceProvider } from './service-provider.ts';

/** What is imported here at once needs no XML library. Those load with the first metadata or message. */
export async function openSamlConnector(config: SamlConfig, context: ConnectorContext): Promise<Connector> {
  const source = await openIdpSource(config, context);
  const sp = new ServiceProvider(config, context);
  const parts = { config, context, source, sp };
  const responses = new Responses(parts);
  return {
    begin: (request) => beginLogin(parts, request),
    finish: (reply, { state, request, note }) =>
      responses.finish(reply, sentRequestSchema.parse(state), request, note),
    unsolicited: (reply, note) => responses.unsolicited(reply, note),
    inspect: async (captured, note) => responses.inspect(capturedXml(captured), note),
    beginLogout: async (logout) => (await import('./logout.ts')).beginLogout(parts, logout),
    receiveLogout: async (reply) => (await import('./logout.ts')).receiveLogout(parts, reply),
    probe: async () => (await import('./probe.ts')).probe(parts),
    async metadata() {
      // The IdP's side is often set up from this document, before its own metadata exists.
      const body = await sp.metadata(await source.current().catch(() => undefined));
      return { contentType: 'application/samlmetadata+xml', body };
    },
    certificates: () => [
      ...(source.peek()?.certificates ?? []),
      ...(sp.loadedKeyPair ? [sp.loadedKeyPair.certificate] : []),
    ],
    close: () => source.close(),
  };
}

import { NAME_ID_FORMATS } from '../../connectors/kit/saml/names.ts';
import { idpMetadata } from '../../connectors/kit/saml/own-metadata.ts';
import type { PublicUrl } from '../web/public-url.ts';
import { NAME_ID_KINDS } from './config.ts';
import type { Route } from '../web/route.ts';
import { PATHS } from './identity-provider.ts';
import type { IdentityProvider } from './identity-provider.ts';

export function metadataRoute({ provider, url }: { provider: IdentityProvider; url: PublicUrl }): Route {
  const xml = idpMetadata({
    entityId: provider.entityId,
    certificates: provider.certificates,
    loginUrl: url(PATHS.sso),
    logoutUrl: url(PATHS.slo),
    nameIdFormats: NAME_ID_KINDS.map((kind) => NAME_ID_FORMATS[kind]),
  });
  return {
    methods: ['GET'],
    path: PATHS.metadata,
    readOnly: true,
    handle(ctx) {
      ctx.type = 'application/samlmetadata+xml';
      ctx.body = xml;
    },
  };
}

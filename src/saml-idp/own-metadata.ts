import { keyInfo, tag } from '../../connectors/kit/saml/markup.ts';
import type { Markup } from '../../connectors/kit/saml/markup.ts';
import { BINDINGS, NAME_ID_FORMATS, NS } from '../../connectors/kit/saml/names.ts';
import { NAME_ID_KINDS } from './config.ts';
import type { Route } from '../web/route.ts';
import type { SamlParts } from './parts.ts';
import { PATHS } from './provider.ts';

export function metadataRoute({ provider, url }: SamlParts): Route {
  const services = (name: string, path: string): Markup[] =>
    Object.values(BINDINGS).map((Binding) => tag(name, { Binding, Location: url(path) }));
  const { xml } = tag(
    'md:EntityDescriptor',
    { 'xmlns:md': NS.metadata, entityID: provider.entityId },
    tag(
      'md:IDPSSODescriptor',
      { protocolSupportEnumeration: NS.protocol, WantAuthnRequestsSigned: false },
      provider.certificates.map((certificate) =>
        tag('md:KeyDescriptor', { use: 'signing' }, keyInfo(certificate)),
      ),
      services('md:SingleLogoutService', PATHS.slo),
      NAME_ID_KINDS.map((kind) => tag('md:NameIDFormat', {}, NAME_ID_FORMATS[kind])),
      services('md:SingleSignOnService', PATHS.sso),
    ),
  );
  return {
    methods: ['GET'],
    path: PATHS.metadata,
    readOnly: true,
    handle(ctx) {
      ctx.type = 'application/samlmetadata+xml';
      ctx.body = `<?xml version="1.0" encoding="UTF-8"?>\n${xml}\n`;
    },
  };
}

import type { ConnectorType } from '../connector.ts';
import { messageOf } from '../failure.ts';
import { instant } from '../kit/saml/markup.ts';
import { fromMetadata } from './idp.ts';
import { givenMetadata, type SamlConfig } from './schema.ts';

/** Reads `metadata` or `metadataFile` as the connector would when it opens. */
export const checkMetadata: NonNullable<ConnectorType<SamlConfig>['check']> = async (config) => {
  const xml = givenMetadata(config);
  if (xml === undefined) return [];
  const path = [config.metadataFile ? 'metadataFile' : 'metadata'];
  try {
    const { validUntil = Infinity } = await fromMetadata(config, xml);
    if (validUntil > Date.now()) return [];
    const message = `the metadata expired at ${instant(validUntil)}; Narthex keeps using it, but get a new copy`;
    return [{ level: 'warning', path, message }];
  } catch (error) {
    const cause = messageOf(error);
    const message = cause.includes('; ') ? cause : `${cause}; get the metadata from the IdP again`;
    return [{ level: 'error', path, message }];
  }
};

import { createPrivateKey } from 'node:crypto';
import type { ConnectorContext } from '../connector.ts';
import { findKeyPair, storedKeyPair, type KeyPair } from '../kit/saml/certificate.ts';
import { keyInfo, tag, type Markup } from '../kit/saml/markup.ts';
import { BINDINGS, NAME_ID_FORMATS, NS } from '../kit/saml/names.ts';
import { CONTENT_CIPHERS, KEY_CIPHERS } from './ciphers.ts';
import type { Idp } from './idp.ts';
import type { SamlConfig } from './schema.ts';

/** Us, as the IdP knows us. */
export class ServiceProvider {
  readonly entityId: string;
  readonly nameIdFormat: string | undefined;
  #keyPair: KeyPair | undefined;
  #making: Promise<KeyPair> | undefined;

  constructor(
    private readonly config: SamlConfig,
    private readonly context: ConnectorContext,
  ) {
    this.entityId = config.entityIssuer ?? config.redirectURI;
    this.nameIdFormat = config.nameIDPolicyFormat ?? (config.ssoURL && NAME_ID_FORMATS.persistent);
    const certificate = config.spCertificate?.[0];
    if (config.spKey && certificate) this.#keyPair = { key: createPrivateKey(config.spKey), certificate };
  }

  get loadedKeyPair(): KeyPair | undefined {
    return this.#keyPair;
  }

  /** Undefined until something has needed the key; no IdP can know it before then. */
  async existingKeyPair(): Promise<KeyPair | undefined> {
    return (
      this.#keyPair ?? (await findKeyPair(this.context.memory).then((found) => (this.#keyPair ??= found)))
    );
  }

  async keyPair(): Promise<KeyPair> {
    if (this.#keyPair) return this.#keyPair;
    const { memory, id, now } = this.context;
    this.#making ??= storedKeyPair(memory, `Narthex ${id}`, now()).finally(() => (this.#making = undefined));
    this.#keyPair = await this.#making;
    return this.#keyPair;
  }

  signsRequests(idp: Idp | undefined): boolean {
    return this.config.signRequests ?? idp?.wantsSignedRequests ?? false;
  }

  async metadata(idp: Idp | undefined): Promise<Markup> {
    const { publishEncryptionKey, spKey, redirectURI } = this.config;
    const key = keyInfo((await this.keyPair()).certificate);
    const ciphers = [...CONTENT_CIPHERS, ...KEY_CIPHERS].map((Algorithm) =>
      tag('md:EncryptionMethod', { Algorithm }),
    );
    return tag(
      'md:EntityDescriptor',
      { 'xmlns:md': NS.metadata, entityID: this.entityId },
      tag(
        'md:SPSSODescriptor',
        { protocolSupportEnumeration: NS.protocol, AuthnRequestsSigned: this.signsRequests(idp) },
        tag('md:KeyDescriptor', { use: 'signing' }, key),
        (publishEncryptionKey ?? spKey !== undefined) &&
          tag('md:KeyDescriptor', { use: 'encryption' }, key, ciphers),
        Object.values(BINDINGS).map((Binding) =>
          tag('md:SingleLogoutService', { Binding, Location: this.context.urls.logout }),
        ),
        this.nameIdFormat && tag('md:NameIDFormat', {}, this.nameIdFormat),
        tag('md:AssertionConsumerService', { Binding: BINDINGS.post, Location: redirectURI, index: 0 }),
      ),
    );
  }
}

import { createPrivateKey } from 'node:crypto';
import type { ConnectorContext } from '../connector.ts';
import { findKeyPair, storedKeyPair, type KeyPair } from '../kit/saml/certificate.ts';
import { NAME_ID_FORMATS } from '../kit/saml/names.ts';
import type { SpSender } from '../kit/saml/send.ts';
import { CONTENT_CIPHERS, KEY_CIPHERS } from './ciphers.ts';
import type { Idp } from './idp.ts';
import type { SamlConfig } from './schema.ts';

/** Us, as the IdP knows us. */
export class ServiceProvider {
  readonly entityId: string;
  readonly nameIdFormat: string | undefined;
  /** Both by whether requests are signed, which the IdP's metadata may change. */
  readonly #senders = new Map<boolean, SpSender>();
  readonly #metadata = new Map<boolean, string>();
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

  async sender({ signed }: { signed: boolean }): Promise<SpSender> {
    const held = this.#senders.get(signed);
    if (held) return held;
    const { SpSender } = await import('../kit/saml/send.ts');
    const sender = new SpSender(this.entityId, signed ? await this.keyPair() : undefined);
    this.#senders.set(signed, sender);
    return sender;
  }

  async metadata(idp: Idp | undefined): Promise<string> {
    const signsRequests = this.signsRequests(idp);
    const held = this.#metadata.get(signsRequests);
    if (held) return held;
    const { spMetadata } = await import('../kit/saml/own-metadata.ts');
    const { publishEncryptionKey, spKey, redirectURI } = this.config;
    const xml = spMetadata({
      entityId: this.entityId,
      certificate: (await this.keyPair()).certificate,
      signsRequests,
      ciphers: (publishEncryptionKey ?? spKey !== undefined) ? [...CONTENT_CIPHERS, ...KEY_CIPHERS] : [],
      consumerUrl: redirectURI,
      logoutUrl: this.context.urls.logout,
      nameIdFormat: this.nameIdFormat,
    });
    this.#metadata.set(signsRequests, xml);
    return xml;
  }
}

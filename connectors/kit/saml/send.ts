import type { BrowserMessage } from '../../services.ts';
import type { KeyPair } from './certificate.ts';
import type { Markup, ProtocolMessage } from './markup.ts';
import { BINDINGS, type Binding, type MessageField } from './names.ts';
import {
  idpEntity,
  protectLineEnds,
  signAssertion,
  signingSettings,
  signQuery,
  spEntity,
} from './samlify.ts';
import type { IdpEntity, SigningSettings, SpEntity } from './samlify.ts';

/** A message goes to its own `destination`. */
interface Outgoing {
  message: ProtocolMessage;
  binding: Binding;
  relayState?: string;
}

interface Service {
  Binding: string;
  Location: string;
}

interface TemplateOptions {
  relayState: string | undefined;
  customTagReplacement: () => { id: string; context: string };
}

const MAX_PEERS = 1000;

/** Our templates come filled in, so samlify never looks for `{tags}` in a user's text. */
function optionsFor({ message, relayState }: Outgoing): TemplateOptions {
  return { relayState, customTagReplacement: () => ({ id: message.id, context: message.xml }) };
}

/** samlify appends its query to the address as text, which a fragment or a bare `?` would spoil. */
function serviceFor({ message, binding }: Outgoing): Service {
  const url = new URL(message.destination);
  url.hash = '';
  if (!url.search) url.search = '';
  return { Binding: BINDINGS[binding], Location: url.href };
}

function asForm(field: MessageField, xml: string, { message, relayState }: Outgoing): BrowserMessage {
  const fields = {
    [field]: Buffer.from(xml).toString('base64'),
    ...(relayState && { RelayState: relayState }),
  };
  return { method: 'POST', url: message.destination, fields };
}

/** samlify signs an apostrophe as it is, but a browser escapes it. Such a query is signed again. */
function signEscapedQuery(url: URL, field: MessageField, signing: SigningSettings): void {
  const unsigned = url.search.slice(0, url.search.lastIndexOf('&Signature='));
  const signature = signQuery(unsigned.slice(unsigned.lastIndexOf(`${field}=`)), signing);
  url.search = `${unsigned}&Signature=${encodeURIComponent(signature)}`;
}

/** Has samlify encode and sign our messages for a binding: logout here, and login in each role's class. */
abstract class Sender<Own extends IdpEntity | SpEntity, Peer extends IdpEntity | SpEntity> {
  readonly #peers = new Map<string, Peer>();

  constructor(
    protected readonly own: Own,
    protected readonly signing: SigningSettings | undefined,
  ) {}

  logoutRequest(outgoing: Outgoing): BrowserMessage {
    const built = this.own.createLogoutRequest(
      this.peer(outgoing),
      outgoing.binding,
      {},
      optionsFor(outgoing),
    );
    return this.forBrowser('SAMLRequest', built.context, outgoing);
  }

  logoutResponse(outgoing: Outgoing): BrowserMessage {
    const built = this.own.createLogoutResponse(
      this.peer(outgoing),
      { extract: {} },
      outgoing.binding,
      optionsFor(outgoing),
    );
    return this.forBrowser('SAMLResponse', built.context, outgoing);
  }

  /** All that samlify learns of a peer is one address. It signs what the peer is said to want signed. */
  protected abstract describePeer(service: Service): Peer;

  /** Kept, because an entity costs more to make than a message does to sign. */
  protected peer(outgoing: Outgoing): Peer {
    const service = serviceFor(outgoing);
    const key = `${service.Binding} ${service.Location}`;
    if (this.#peers.size >= MAX_PEERS) this.#peers.clear();
    const peer = this.#peers.get(key) ?? this.describePeer(service);
    this.#peers.set(key, peer);
    return peer;
  }

  /** `built` is what samlify made: base64 to post, or the address to redirect to. */
  protected forBrowser(field: MessageField, built: string, outgoing: Outgoing): BrowserMessage {
    if (outgoing.binding === 'post') {
      return asForm(field, protectLineEnds(Buffer.from(built, 'base64').toString()), outgoing);
    }
    const url = new URL(built);
    url.hash = new URL(outgoing.message.destination).hash;
    if (this.signing && outgoing.relayState?.includes("'")) signEscapedQuery(url, field, this.signing);
    return { method: 'GET', url: url.href };
  }
}

/** What we send to an IdP. With a `signer`, all of it is signed. */
export class SpSender extends Sender<SpEntity, IdpEntity> {
  constructor(entityID: string, signer: KeyPair | undefined) {
    const signing = signer && signingSettings(signer);
    super(spEntity({ entityID, authnRequestsSigned: signing !== undefined, ...signing }), signing);
  }

  loginRequest(outgoing: Outgoing): BrowserMessage {
    const built = this.own.createLoginRequest(this.peer(outgoing), outgoing.binding, optionsFor(outgoing));
    return this.forBrowser('SAMLRequest', built.context, outgoing);
  }

  protected describePeer(service: Service): IdpEntity {
    const signed = this.signing !== undefined;
    return idpEntity({
      entityID: service.Location,
      singleSignOnService: [service],
      singleLogoutService: [service],
      wantAuthnRequestsSigned: signed,
      wantLogoutRequestSigned: signed,
      wantLogoutResponseSigned: signed,
    });
  }
}

/** What we send to an app. */
export class IdpSender extends Sender<IdpEntity, SpEntity> {
  declare protected readonly signing: SigningSettings;

  constructor(entityID: string, loginUrl: string, signer: KeyPair) {
    const signing = signingSettings(signer);
    const singleSignOnService = [{ Binding: BINDINGS.redirect, Location: loginUrl }];
    super(idpEntity({ entityID, singleSignOnService, ...signing }), signing);
  }

  signAssertion(assertion: Markup): Markup {
    return signAssertion(assertion, this.signing);
  }

  /** `signed` is about the response. An assertion in it is already signed and encrypted, if it is to be. */
  async loginResponse({
    signed,
    ...response
  }: Omit<Outgoing, 'binding'> & { signed: boolean }): Promise<BrowserMessage> {
    const outgoing = { ...response, binding: 'post' } as const;
    // `createLoginResponse` always adds a signature.
    if (!signed) return asForm('SAMLResponse', outgoing.message.xml, outgoing);
    const built = await this.own.createLoginResponse(
      this.peer(outgoing),
      { extract: {} },
      'post',
      {},
      optionsFor(outgoing),
    );
    return this.forBrowser('SAMLResponse', built.context, outgoing);
  }

  protected describePeer(service: Service): SpEntity {
    return spEntity({
      entityID: service.Location,
      assertionConsumerService: [service],
      singleLogoutService: [service],
      wantMessageSigned: true,
      wantLogoutRequestSigned: true,
      wantLogoutResponseSigned: true,
    });
  }
}

import type { ConnectorMemory } from '../../connectors/connector.ts';
import { Failure, messageOf } from '../../connectors/failure.ts';
import { MetadataFeed } from '../../connectors/kit/saml/metadata-feed.ts';
import type { Clock, HttpClientFactory, Logger } from '../../connectors/services.ts';
import { quote } from '../policy/quote.ts';
import type { SamlApp } from './config.ts';
import { profileOfConfig, profileOfMetadata } from './app-profile.ts';
import type { AppProfile } from './app-profile.ts';

export interface ServiceProvider {
  app: SamlApp;
  profile: AppProfile;
}

type Source = Pick<MetadataFeed<AppProfile>, 'current' | 'peek' | 'refreshEarly' | 'close'>;

interface Entry {
  app: SamlApp;
  source: Source;
}

export const NOT_SET_UP =
  'This app is not set up to sign in here as it asked. Give your administrator the reference below.';

function fixedSource(app: SamlApp): Source {
  try {
    const profile = profileOfConfig(app);
    return {
      current: () => Promise.resolve(profile),
      peek: () => profile,
      refreshEarly: () => Promise.resolve(undefined),
      close: () => undefined,
    };
  } catch (error) {
    throw new Error(`the SAML app ${quote(app.id)} cannot be used: ${messageOf(error)}`, { cause: error });
  }
}

/** The SAML apps, by id and by entity ID. */
export class Apps {
  readonly #byId = new Map<string, Entry>();
  /** Those whose entity ID stands in the config. */
  readonly #byEntityId = new Map<string, Entry>();
  /** Those whose entity ID is whatever their `metadataURL` says. */
  readonly #unpinned: Entry[] = [];

  constructor(
    samlApps: SamlApp[],
    private readonly parts: { http: HttpClientFactory; log: Logger; now: Clock },
    memoryOf: (appId: string) => ConnectorMemory,
  ) {
    const { http, log, now } = parts;
    // The fixed ones first: they may throw, and no feed must be left running.
    for (const app of samlApps) if (!app.metadataURL) this.#add(app, fixedSource(app));
    for (const app of samlApps) {
      if (!app.metadataURL) continue;
      const feed = new MetadataFeed({
        url: app.metadataURL,
        refreshMs: app.metadataRefresh,
        http: http({ rootCAs: app.rootCAs.flat() }),
        memory: memoryOf(app.id),
        log: log.child({ client_id: app.id }),
        now,
        read: (xml) => profileOfMetadata(app, xml),
      });
      this.#add(app, feed);
    }
  }

  find(id: string): SamlApp | undefined {
    return this.#byId.get(id)?.app;
  }

  async party(app: SamlApp): Promise<ServiceProvider> {
    const entry = this.#byId.get(app.id);
    if (!entry) throw new Error(`there is no SAML app ${quote(app.id)}`);
    return this.#trusted(entry, await entry.source.current());
  }

  /** Reads the metadata again, in case the app has a new key. Undefined if there is nothing new to try. */
  async refreshed(app: SamlApp): Promise<ServiceProvider | undefined> {
    const entry = this.#byId.get(app.id);
    const profile = await entry?.source.refreshEarly();
    return entry && profile && this.#trusted(entry, profile);
  }

  async withEntityId(entityId: string): Promise<ServiceProvider> {
    const known = (): Entry | undefined => this.#byEntityId.get(entityId) ?? this.#claimants(entityId)[0];
    if (!known()) await Promise.allSettled(this.#unpinned.map(({ source }) => source.current()));
    const entry = known();
    if (entry) return this.party(entry.app);
    const unread = this.#unpinned.filter(({ source }) => !source.peek()).map(({ app }) => quote(app.id));
    const doubt = unread.length > 0 ? `, but the metadata of ${unread.join(', ')} could not be read` : '';
    throw new Failure('bad_request', 'saml_unknown_app', `no app in samlApps has this entity ID${doubt}`, {
      advice: NOT_SET_UP,
    });
  }

  close(): void {
    for (const { source } of this.#byId.values()) source.close();
  }

  #add(app: SamlApp, source: Source): void {
    const entry = { app, source };
    this.#byId.set(app.id, entry);
    const entityId = app.metadataURL ? app.entityID : source.peek()?.entityId;
    if (entityId === undefined) return void this.#unpinned.push(entry);
    const other = this.#byEntityId.get(entityId);
    if (other) {
      this.close();
      throw new Error(`the SAML apps ${quote(other.app.id)} and ${quote(app.id)} have the same entity ID`);
    }
    this.#byEntityId.set(entityId, entry);
  }

  #claimants(entityId: string): Entry[] {
    return this.#unpinned.filter(({ source }) => source.peek()?.entityId === entityId);
  }

  #trusted(entry: Entry, profile: AppProfile): ServiceProvider {
    const { app } = entry;
    const { entityId, validUntil = Infinity } = profile;
    const refuse = (code: string, detail: string): Failure =>
      new Failure('bad_request', code, detail, { fields: { entity_id: entityId }, advice: NOT_SET_UP });
    // Else an app could take another's name in its metadata, and be handed assertions that the other accepts.
    const owner =
      this.#byEntityId.get(entityId) ?? this.#claimants(entityId).find((other) => other !== entry);
    if (owner && owner !== entry) {
      const detail = `the metadata of ${quote(app.id)} names the entity ID of ${quote(owner.app.id)}; set entityID on both`;
      throw refuse('saml_entity_id_taken', detail);
    }
    if (validUntil <= this.parts.now()) {
      const detail = `the metadata of ${quote(app.id)} expired at ${new Date(validUntil).toISOString()}`;
      throw refuse('saml_metadata_expired', detail);
    }
    return { app, profile };
  }
}

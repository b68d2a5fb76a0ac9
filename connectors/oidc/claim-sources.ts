import { GROUPS_UNREAD, type Note } from '../connector.ts';
import { Failure } from '../failure.ts';
import { subjectOf } from '../kit/openid/token-claims.ts';
import type { JsonObject } from '../kit/openid/json.ts';
import type { RelyingParty } from '../kit/openid/relying-party.ts';
import { parseEntraIssuer } from '../kit/openid/entra-tenants.ts';
import type { Doubts } from '../kit/withheld-claims.ts';
import { overlay } from './email-claims.ts';
import type { ClaimMapper } from './claim-mapper.ts';
import type { OidcConfig } from './schema.ts';
import { readUserinfo, USERINFO_DENIED } from './userinfo.ts';

export interface GatheredClaims {
  claims: JsonObject;
  /** The names of the claims that userinfo gave. Undefined if it was not asked. */
  fromUserinfo?: string[];
  /** They hold for this reading alone. */
  doubts?: Doubts;
  /** The names of the earlier claims that nothing has repeated, if there are any. */
  carriedOver?: string[];
}

/** They say how the person signed in, which no refresh changes. */
const LOGIN_CLAIMS = ['iss', 'aud', 'azp', 'sid', 'auth_time', 'amr', 'acr'];

interface ClaimNeeds {
  accessToken: string | undefined;
  needsGroups: boolean;
  /** Userinfo gave claims for this login before, so they must not be lost, or kept, for want of an answer. */
  reliedOnUserinfo?: boolean;
  note: Note;
}

/** Decides when to ask userinfo, and which source of a claim counts. */
export class ClaimSources {
  constructor(
    private readonly party: RelyingParty,
    private readonly config: OidcConfig,
    private readonly mapper: ClaimMapper,
  ) {}

  /** With `getUserInfo`, userinfo wins as in Dex. Without the key, it only fills the gaps of a thin token. */
  async withIdToken(claims: JsonObject, needs: ClaimNeeds): Promise<GatheredClaims> {
    const { config, mapper } = this;
    // Entra's userinfo knows less than its ID token.
    if (!(config.getUserInfo ?? !parseEntraIssuer(config.issuer))) return { claims };
    const wantsGroups = needs.needsGroups && !mapper.hasGroups(claims);
    // What userinfo gave at the login, a rule may rely on now.
    if (!config.getUserInfo && !needs.reliedOnUserinfo && !wantsGroups && mapper.hasProfile(claims)) {
      return { claims, doubts: { groupsDoubt: GROUPS_UNREAD } };
    }
    const canWait = !wantsGroups && mapper.hasUserId(claims);
    const { userinfo, doubts } = await this.#userinfo(subjectOf(claims), needs, canWait);
    if (!userinfo) return { claims, doubts };
    const merged = config.getUserInfo ? overlay(config, claims, userinfo) : overlay(config, userinfo, claims);
    return { claims: merged, fromUserinfo: Object.keys(userinfo) };
  }

  /** A claim that userinfo once gave and now omits is gone. One that only the ID token had stays. */
  async withoutIdToken(
    earlier: GatheredClaims,
    subject: string | undefined,
    needs: ClaimNeeds,
  ): Promise<GatheredClaims> {
    const kept = { ...earlier, carriedOver: Object.keys(earlier.claims) };
    if (this.config.getUserInfo === false) return kept;
    const { userinfo, doubts } = await this.#userinfo(subject, needs, false);
    if (!userinfo) return { ...kept, doubts };
    const names = Object.keys(userinfo);
    const { mapper } = this;
    const groupsVanished =
      mapper.hasGroups(earlier.claims) && !mapper.hasGroups(userinfo) && names.length > 1;
    if (needs.needsGroups && groupsVanished && !earlier.fromUserinfo) {
      const message =
        'the refresh brought no ID token and userinfo lists no groups, so they may be gone; set getUserInfo: true';
      throw new Failure('refused', 'oidc_groups_unconfirmed', message, { finality: 'lapse' });
    }
    const lasting = Object.entries(earlier.claims).filter(([name]) => !earlier.fromUserinfo?.includes(name));
    const claims = overlay(this.config, Object.fromEntries(lasting), userinfo);
    const old = Object.keys(claims).filter(
      (name) => claims[name] !== userinfo[name] && !LOGIN_CLAIMS.includes(name),
    );
    return { claims, fromUserinfo: names, carriedOver: old.length > 0 ? old : undefined };
  }

  /**
   * Where the config does not demand userinfo, we do without if the provider does not offer it to us.
   * `canWait` lets us do without during an outage too; the rules then say whether they need it.
   */
  async #userinfo(
    subject: string | undefined,
    { accessToken, reliedOnUserinfo, note }: ClaimNeeds,
    canWait: boolean,
  ): Promise<{ userinfo?: JsonObject; doubts?: Doubts }> {
    const optional = !this.config.getUserInfo && !reliedOnUserinfo;
    if (optional && !(accessToken && (await this.party.discovery.get()).userinfo_endpoint)) return {};
    try {
      const claims = await readUserinfo(this.party, accessToken, { subject });
      note('userinfo read', { claims });
      return { userinfo: claims };
    } catch (error) {
      if (!optional || !(error instanceof Failure)) throw error;
      const { message } = error;
      const isDenied = error.code === USERINFO_DENIED;
      if (!isDenied && !(canWait && error.kind === 'upstream')) throw error;
      note('userinfo not available', { detail: message });
      if (!isDenied)
        return { doubts: { groupsDoubt: message, emailDoubt: message, claimsDoubt: message, outage: true } };
      const doubt = `${message}; if the ID token says all that there is, set getUserInfo: false`;
      return { doubts: { groupsDoubt: doubt, emailDoubt: doubt } };
    }
  }
}

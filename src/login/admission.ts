import type { Identity } from '../../connectors/connector.ts';
import { Failure } from '../../connectors/failure.ts';
import type { Clock } from '../../connectors/services.ts';
import { intersectDecisions } from '../policy/decision-intersection.ts';
import type { AllowedAtApp } from '../policy/decision-intersection.ts';
import { decide, needsGroups } from '../policy/decide.ts';
import type { PolicyConfig } from '../policy/decide.ts';
import type { Allowed, Applicant, Decision, Reason, Refused } from '../policy/decision.ts';
import { quote } from '../policy/quote.ts';
import { noteTaker } from '../telemetry/open-trace.ts';
import type { OpenTrace } from '../telemetry/open-trace.ts';
import type { Directory } from '../directory/directory.ts';
import type { App, AccessRequest, Authentication } from './authentication.ts';
import type { Catalog, Upstream } from '../catalog/catalog.ts';
import { allowsGrant, connectorNotAllowed } from './connector-choice.ts';
import { policyRefusal } from './policy-refusal.ts';

export interface ChainQuestion {
  app: Pick<App, 'mfaChain'>;
  authentication: Pick<Authentication, 'identity' | 'secondFactors'>;
  connectorType: string;
  /** An access rule demands a second factor that the upstream did not provide. */
  demanded: boolean;
}

interface Parts {
  policy: PolicyConfig;
  catalog: Catalog;
  directory: Directory;
  /** The ids of our own authenticators that the person has yet to pass. */
  secondFactorsDue(this: void, question: ChainQuestion): string[];
  now: Clock;
}

interface Assessment {
  applicant: Applicant;
  /** What all the audiences agree on, or the refusal of one. */
  decision: Decision;
  /** Our own authenticators that must still be passed. */
  secondFactorsDue: string[];
  /** Returns the decision and updates the user's record, or throws the refusal. */
  admit(occasion: 'login' | 'token'): Promise<Allowed>;
}

interface Decided {
  app: App;
  decision: Decision;
}

const RULES_IN_FILE_ORDER = 30;

/** A lone surrogate, which `sub` would encode as U+FFFD. Connectors refuse bad bytes, which only they can see. */
const ILL_FORMED = /\p{Cs}/u;

const lacksFactor = (decision: Decision): boolean => !decision.allowed && decision.code === 'mfa_required';

const admits = (decided: Decided): decided is Decided & AllowedAtApp => decided.decision.allowed;

/** One refusal refuses. A verdict comes first, and last the one that a second factor would cure. */
function jointDecision(client: Decided, peers: Decided[]): Decision {
  if (admits(client) && peers.every(admits)) return intersectDecisions(client, peers);
  const rank = (refused: Refused): number => (lacksFactor(refused) ? 2 : refused.undecided ? 1 : 0);
  const refusals = [client, ...peers].flatMap(({ app, decision }) => {
    if (decision.allowed) return [];
    return app === client.app
      ? decision
      : { ...decision, message: `for the audience ${quote(app.id)}, ${decision.message}` };
  });
  return refusals.reduce((first, next) => (rank(next) < rank(first) ? next : first));
}

/** The one gate. Every way to a token or an assertion asks here, and only here is the policy consulted. */
export class Admission {
  constructor(private readonly parts: Parts) {}

  needsGroups({ app, peers }: AccessRequest): boolean {
    return [app, ...peers].some((audience) => needsGroups(audience, this.parts.policy));
  }

  async assess(
    request: AccessRequest,
    authentication: Authentication,
    trace: OpenTrace,
  ): Promise<Assessment> {
    const { directory, secondFactorsDue } = this.parts;
    const { connectorId, identity, assertedAt, authTime } = authentication;
    Object.assign(trace, { appId: request.app.id, connectorId, userId: identity.userId });
    const upstream = await this.#upstreamOf(request, authentication);

    const { record, ...known } = await directory.find(upstream, identity, assertedAt);
    const applicant = {
      ...known,
      connector: upstream,
      secondFactor: authentication.secondFactors.length > 0,
    };
    const { decided, decision } = this.#decide(applicant, request);
    const chains = decided.map(({ app, decision: own }) =>
      secondFactorsDue({
        app,
        authentication,
        connectorType: upstream.type,
        demanded: lacksFactor(own),
      }),
    );
    const due = decision.allowed || lacksFactor(decision) ? [...new Set(chains.flat())] : [];

    const admit = async (occasion: 'login' | 'token'): Promise<Allowed> => {
      // A token that is granted leaves no trace, so its reasons need not be written out.
      if (occasion === 'login' || !decision.allowed) for (const one of decided) this.#note(trace, one);
      if (!decision.allowed) throw policyRefusal(decision, identity);
      if (due.length > 0) {
        const message = `the second factor "${due.join('", "')}" was not passed in this login`;
        throw policyRefusal({ code: 'mfa_required', message }, identity);
      }
      const isLogin = occasion === 'login';
      const admitting = decided.filter(admits);
      await directory.remember({ connectorId, identity, assertedAt, record, admitting, isLogin, authTime });
      return decision;
    };
    return { applicant, decision, secondFactorsDue: due, admit };
  }

  /** For ways in that have no browser to take a further step. */
  async admit(
    request: AccessRequest,
    authentication: Authentication,
    trace: OpenTrace,
    occasion: 'login' | 'token',
  ): Promise<Allowed> {
    return (await this.assess(request, authentication, trace)).admit(occasion);
  }

  /** For a client that acts for itself. It has no connector and no user record. */
  admitMachine(request: AccessRequest, identity: Identity): Allowed {
    const connector = { id: '', jitProvisioning: true };
    const { decision } = this.#decide({ identity, connector, user: undefined, secondFactor: false }, request);
    if (!decision.allowed) throw new Failure('refused', decision.code, decision.message);
    return decision;
  }

  /** For a token that was admitted before: whether its person still has an account that may be used. */
  async hasAccount(connectorId: string, userId: string): Promise<boolean> {
    const { catalog, directory } = this.parts;
    const connector = (await catalog.upstream(connectorId))?.connector;
    if (!connector || (await connector.hasUser?.(userId)) === false) return false;
    return !(await directory.isDisabled(connectorId, userId));
  }

  async #upstreamOf(
    { grantType }: AccessRequest,
    { connectorId, identity }: Authentication,
  ): Promise<Upstream> {
    if (ILL_FORMED.test(identity.userId)) {
      const message = "the user's id is not well-formed Unicode, so it could be taken for another's";
      throw new Failure('refused', 'malformed_user_id', message);
    }
    const upstream = await this.parts.catalog.upstream(connectorId);
    if (!upstream) {
      const message = `the connector "${connectorId}" is gone`;
      throw new Failure('refused', 'connector_removed', message, { finality: 'lapse' });
    }
    // A page or a code may outlast the config, or the account.
    if (!allowsGrant(upstream, grantType)) throw connectorNotAllowed(connectorId);
    if (upstream.connector.reread && !(await upstream.connector.reread(identity))) {
      const message = 'the account is gone, or has another userID now';
      throw new Failure('refused', 'account_removed', message, { finality: 'verdict' });
    }
    return upstream;
  }

  #decide(applicant: Applicant, { app, peers }: AccessRequest): { decided: Decided[]; decision: Decision } {
    const at = (one: App): Decided => ({ app: one, decision: decide(applicant, one, this.parts.policy) });
    const [client, others] = [at(app), peers.map(at)];
    return { decided: [client, ...others], decision: jointDecision(client, others) };
  }

  #note(trace: OpenTrace, { app, decision }: Decided): void {
    // A trace cuts a long list short, and the rules that matched must survive that.
    const missed = ({ outcome }: Reason): number => Number(outcome === 'not_matched');
    const { reasons, allowed } = decision;
    const ordered =
      reasons.length > RULES_IN_FILE_ORDER
        ? [...reasons].sort((one, other) => missed(one) - missed(other))
        : reasons;
    const rules = ordered.map(({ outcome, text }) => `${outcome.replace('_', ' ')}: ${text}`);
    const audience = app.id === trace.appId ? undefined : app.id;
    noteTaker(trace, this.parts.now)('policy decided', { audience, allowed, rules });
  }
}

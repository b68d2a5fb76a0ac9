import { afterAll, beforeAll, describe, test, vi } from 'vitest';
import { startBroker } from '../support/broker.ts';
import { CASES, TAKEOVER_CASES } from './cases.ts';
import { layout } from './cases/layout.ts';
import { readFixture, releasesWith } from './fixtures.ts';
import { commandsOn, configFor, siteAround, startUpstreams } from './site.ts';

/** Past a refresh token's `reuseInterval`, and well within the minute of a pushed request. */
const DOWNTIME_MS = 6000;

/** Has a new OIDC upstream honour the refresh tokens of the one that the release talked to. */
function honourRefreshTokens(site, issued) {
  const { corp } = site.upstreams;
  for (const { sub } of Object.values(issued)) {
    site.actAs(sub);
    corp.users.set(sub, corp.user);
  }
  corp.intercept = async ({ form }) => {
    const login = issued[form.get('refresh_token')];
    if (!login) return undefined;
    const id_token = await corp.sign({ ...corp.users.get(login.sub), ...login });
    return { json: { token_type: 'Bearer', access_token: 'unused', id_token } };
  };
}

/** Runs each release's cases on a copy of its store. `restore(release)` makes the copy and returns `storage`. */
export function describeUpgrade(store, restore) {
  const releases = releasesWith(store);
  if (releases.length === 0) throw new Error(`no release has a ${store} fixture`);
  const steps = { ...CASES, ...TAKEOVER_CASES, ...layout };
  describe.each(releases)(`the ${store} store of release %s`, (release) => {
    const { stoppedAt, cases, upstreamRefreshTokens } = JSON.parse(
      readFixture(release, `${store}.held.json`),
    );
    let broker, site;

    beforeAll(async () => {
      // The clock stands still just after the release stopped, so nothing in the store has expired.
      const now = Date.parse(stoppedAt) + DOWNTIME_MS;
      vi.setSystemTime(now);
      const [upstreams, storage] = await Promise.all([startUpstreams(), restore(release)]);
      broker = await startBroker(() => configFor(store, storage, upstreams));
      site = {
        ...siteAround(broker.port, upstreams),
        failureOf: broker.failureOf,
        command: commandsOn(broker.file, {
          nodeFlags: [`--import=data:text/javascript,Date.now=()=>${now}`],
        }),
        pass: (ms) => vi.setSystemTime(Date.now() + ms),
      };
      honourRefreshTokens(site, upstreamRefreshTokens);
    });

    afterAll(async () => {
      await broker?.stop();
      vi.useRealTimers();
    });

    for (const [title, held] of Object.entries(cases)) test(title, () => steps[title].after(site, held));
  });
}

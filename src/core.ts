import type { Foundation } from './foundation.ts';
import { Admission } from './login/admission.ts';
import { BrowserBinding } from './login/browser-binding.ts';
import type { Catalog } from './catalog/catalog.ts';
import { TileHint } from './login/connector-choice.ts';
import type { Downstreams } from './login/downstream.ts';
import { Journey } from './login/journey.ts';
import { Logins } from './login/logins.ts';
import { LogoutJourney } from './login/logout-journey.ts';
import { Sessions } from './login/sessions.ts';
import { SharedUpstreams } from './login/shared-upstreams.ts';
import { SignOut } from './login/sign-out.ts';
import { Grants } from './oidc/grants.ts';
import { storedKey } from './store/secrets.ts';
import { Turns } from './store/turns.ts';
import { Directory } from './directory/directory.ts';
import { Cookies } from './web/cookies.ts';

/** The parts that every protocol shares. A protocol adds itself to `downstreams`. */
export interface Core extends Foundation {
  catalog: Catalog;
  downstreams: Downstreams;
  directory: Directory;
  admission: Admission;
  cookies: Cookies;
  browsers: BrowserBinding;
  tileHint: TileHint;
  logins: Logins;
  sharedUpstreams: SharedUpstreams;
  sessions: Sessions | undefined;
  grants: Grants;
  journey: Journey;
  signOut: SignOut;
  logoutJourney: LogoutJourney;
}

export async function createCore(foundation: Foundation, catalog: Catalog): Promise<Core> {
  const { config, store, now } = foundation;
  const cookies = new Cookies(config.issuer);
  const downstreams: Downstreams = new Map();
  const base = {
    ...foundation,
    catalog,
    downstreams,
    cookies,
    directory: new Directory(store, now),
    browsers: new BrowserBinding(cookies, await storedKey(store, 'cookies')),
    turns: new Turns(store, now),
    tileHint: new TileHint(cookies),
    sharedUpstreams: new SharedUpstreams(store),
  };
  const state = {
    ...base,
    admission: new Admission(base),
    logins: new Logins(base),
    sessions: config.sessions && new Sessions(base, config.sessions),
    grants: new Grants(base),
  };
  const signOut = new SignOut(state);
  return {
    ...state,
    signOut,
    journey: new Journey(state),
    logoutJourney: new LogoutJourney({ ...state, signOut }),
  };
}

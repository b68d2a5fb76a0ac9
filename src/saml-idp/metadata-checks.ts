import { messageOf } from '../../connectors/failure.ts';
import { expiryNotice } from '../../connectors/kit/saml/expiry.ts';
import { instant } from '../../connectors/kit/saml/markup.ts';
import type { Path, Problem } from '../config/finding.ts';
import { error, warning } from '../config/finding.ts';
import { quote } from '../policy/quote.ts';
import type { SamlApp } from './config.ts';
import { profileOfConfig, type AppProfile } from './app-profile.ts';

function* dateProblems(profile: AppProfile, path: Path, now: number): Generator<Problem> {
  const { signing, encryption, validUntil = Infinity } = profile;
  const fix = 'get new metadata from the app';
  if (validUntil <= now)
    yield warning(path, `the metadata expired at ${instant(validUntil)}, so nobody can sign in here; ${fix}`);
  for (const certificate of signing.concat(encryption?.certificate ?? [])) {
    const notice = expiryNotice(certificate, now);
    if (notice) yield warning(path, `${notice}; ${fix}`);
  }
}

/** For `narthex check`: reads the apps as `Apps` would, but fetches nothing. One that did not parse is undefined. */
export function* checkApps(apps: (SamlApp | undefined)[], now: number): Generator<Problem> {
  const owners = new Map(apps.flatMap((app) => (app?.entityID ? [[app.entityID, app] as const] : [])));
  for (const [index, app] of apps.entries()) {
    if (!app || app.metadataURL) continue;
    const key = app.acsURL ? 'certificate' : app.metadataFile ? 'metadataFile' : 'metadata';
    const path = ['samlApps', index, key];
    try {
      const profile = profileOfConfig(app);
      if (app.acsURL) continue;
      yield* dateProblems(profile, path, now);
      if (profile.encryption?.notice) yield warning(path, profile.encryption.notice);
      const owner = owners.get(profile.entityId) ?? app;
      owners.set(profile.entityId, owner);
      if (owner !== app) {
        const taken = `the app ${quote(owner.id)} has the entity ID ${quote(profile.entityId)} too`;
        yield error(path, `${taken}; give each app its own`);
      }
    } catch (fault) {
      const cause = messageOf(fault);
      yield error(path, cause.includes('; ') ? cause : `${cause}; get the metadata from the app again`);
    }
  }
}

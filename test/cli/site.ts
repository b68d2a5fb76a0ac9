import { readFileSync } from 'node:fs';
import { client } from '../support/app.ts';
import { samlApp } from '../support/saml-app.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { onDisk, startWithIdp } from '../support/users.ts';

export const ADMINS = 'Solution Architecture';

const roleAssignments = [
  { groupName: ADMINS, roleName: 'admin' },
  { groupName: 'Everyone', roleName: 'viewer' },
];

/** A broker on SQLite with the OIDC upstream `corp` and the SAML upstream `okta`. */
export async function startSite() {
  const samlIdp = await startSamlIdp();
  const broker = await startWithIdp(({ connector, callback, folder }) => ({
    storage: onDisk(folder),
    connectors: [connector(), samlIdp.connector(callback, { config: { groupsAttr: 'groups' } })],
    staticClients: [
      client({ labels: { env: 'prod' }, roleAssignments, claims: { department: 'upstream.?department' } }),
      client({ id: 'fleet', roleAttributes: { global: 'FLEET_ROLE' } }),
      client({ id: 'vault', labels: { env: 'vault' } }),
    ],
    samlApps: [
      samlApp('wiki', { roleAssignments, nameIDFormat: 'emailAddress', attributes: { team: '"blue"' } }),
    ],
    accessRules: [
      { name: 'staff', allow: { appLabels: { '*': '*' } } },
      { name: 'contractors', groups: ['Contractors'], deny: { appLabels: { env: 'prod' } } },
      { name: 'careful', allow: { appLabels: { env: 'vault' } }, requireMFA: true },
    ],
  }));
  return {
    ...broker,
    samlIdp,
    signInBySaml(user, { variant = {}, ...options } = {}) {
      Object.assign(samlIdp, { user, variant });
      return broker.signIn(undefined, { via: 'okta', ...options });
    },
    lastReference: () => broker.logs.findLast(({ msg }) => msg === 'login successful').reference,
    /** The first line of the config that holds this text. */
    lineOf: (text) =>
      readFileSync(broker.file, 'utf8')
        .split('\n')
        .findIndex((line) => line.includes(text)) + 1,
  };
}

export const forAudience = (audience) => ({
  edit: (xml) => xml.replace(/(?<=<saml:Audience>)[^<]+/, audience),
});

import { keyOf } from '../../src/directory/tables.ts';
import { scim, scimClient } from '../support/scim-client.ts';

const PROD = { appLabels: { env: 'prod' } };
const OPEN = { name: 'open', allow: { appLabels: { '*': '*' } } };
const PEOPLE = ['corp', 'local'];

// With no connector to choose from, or no page allowed, a browser is turned away before the policy is asked.
const NO_WAY_IN = ['connector_not_allowed', 'no_connector', 'login_required'];
const SECOND_FACTOR = ['mfa_required', 'interaction_required'];

const denying = (whom) => ({ accessRules: [OPEN, { name: 'barred', ...whom, deny: PROD }] });

/** Writes to the store alone: the commands also end sessions and tokens, which would hide a way that never asks. */
const inStore = (change) => async (site) => {
  for (const connectorId of PEOPLE) await change(site.directory, connectorId, site.person);
};

/**
 * A rule lays `app` over the app's entry, `connector` over the upstream's, and `config` over the file, and
 * then does its `act`. It either `refuses` for one of these causes, or changes what is `said`. It binds
 * everyone but those whom `only` leaves out. `keys` are those of the config that it exercises.
 */
export const RULES = [
  { rule: 'no rule', said: {} },
  {
    rule: 'a deny by group',
    keys: ['labels', 'groups', 'deny'],
    config: denying({ groups: ['staff'] }),
    refuses: ['access_denied'],
  },
  {
    rule: 'a deny by connector',
    keys: ['connector'],
    config: denying({ connector: 'corp' }),
    only: ['corp'],
    refuses: ['access_denied'],
  },
  {
    rule: 'a deny by expression',
    keys: ['when'],
    config: denying({ when: '"staff" in user.groups' }),
    refuses: ['access_denied'],
  },
  {
    rule: 'a deny that fails',
    config: denying({ when: 'upstream.gone == "x"' }),
    refuses: ['expression_failed'],
  },
  {
    rule: 'no allow',
    keys: ['allow'],
    config: { accessRules: [{ name: 'tools', allow: { appLabels: { env: 'tools' } } }] },
    refuses: ['no_allow_rule'],
  },
  {
    rule: 'requireMFA',
    keys: ['requireMFA'],
    config: { accessRules: [OPEN, { name: 'careful', allow: PROD, requireMFA: true }] },
    refuses: SECOND_FACTOR,
  },
  {
    rule: 'mfaChain',
    keys: ['mfaChain'],
    app: { mfaChain: ['phone'] },
    only: PEOPLE,
    refuses: SECOND_FACTOR,
  },
  {
    rule: 'no role',
    app: { roleAssignments: [{ groupName: 'other', roleName: 'x' }] },
    refuses: ['no_role'],
  },
  {
    rule: 'roleAssignments',
    keys: ['roleAssignments'],
    app: { roleAssignments: [{ groupName: 'staff', roleName: 'member' }] },
    said: { roles: ['member'] },
  },
  {
    rule: 'roleAttributes',
    keys: ['roleAttributes'],
    app: { roleAttributes: { global: 'role', allowed: ['admin'] } },
    refuses: ['bad_role_attribute', 'no_role'],
  },
  {
    rule: 'groupsFilter',
    keys: ['groupsFilter'],
    app: { groupsFilter: ['st*'] },
    said: { groups: ['staff'] },
  },
  { rule: 'claims', keys: ['claims'], app: { claims: { tier: '"gold"' } }, said: { tier: 'gold' } },
  { rule: 'a claim that fails', app: { claims: { tier: 'upstream.gone' } }, refuses: ['expression_failed'] },
  {
    rule: 'allowedConnectors',
    keys: ['allowedConnectors'],
    app: { allowedConnectors: ['spare'] },
    only: PEOPLE,
    refuses: NO_WAY_IN,
  },
  {
    rule: "a connector's grantTypes",
    keys: ['grantTypes'],
    app: { allowedConnectors: ['corp', 'spare'] },
    connector: { grantTypes: ['client_credentials'] },
    only: PEOPLE,
    refuses: NO_WAY_IN,
  },
  {
    rule: 'emailDomains',
    keys: ['emailDomains'],
    connector: { emailDomains: ['partner.example'] },
    only: ['corp'],
    said: { vouchesForEmail: false },
  },
  {
    rule: 'trustedPeers',
    keys: ['trustedPeers'],
    client: { trustedPeers: [] },
    onlyAsPeer: true,
    refuses: ['invalid_scope'],
  },
  {
    rule: 'jitProvisioning',
    keys: ['jitProvisioning'],
    connector: { jitProvisioning: false },
    act: inStore(({ tables }, connectorId, { sub }) => tables.users.take(keyOf(connectorId, sub))),
    only: ['corp'],
    refuses: ['not_provisioned'],
  },
  {
    rule: 'a disabled user',
    act: inStore((directory, connectorId, { sub }) =>
      directory.tables.users.update(keyOf(connectorId, sub), (user) => ({
        ...(user ?? directory.blank(connectorId, sub)),
        disabled: true,
      })),
    ),
    only: PEOPLE,
    refuses: ['user_disabled'],
  },
  {
    rule: 'a block by email',
    act: inStore(({ tables }, connectorId, { email }) =>
      tables.invitations.put(keyOf(connectorId, email), { connectorId, email, disabled: true, createdAt: 0 }),
    ),
    only: PEOPLE,
    refuses: ['user_disabled'],
  },
  {
    rule: 'a denied group that SCIM pushed',
    keys: ['scim'],
    connector: { scim },
    config: denying({ groups: ['pushed'] }),
    async act({ broker, person }) {
      const idp = scimClient(broker.issuer);
      await idp.createGroup('pushed', [await idp.createUser(person.email)]);
    },
    only: ['corp'],
    refuses: ['access_denied'],
  },
];

/** The other keys of an app, an access rule or a connector. None bears on whether a known person gets in. */
export const NOT_RULES = `
  id idEnv name type config logoURL secret secretEnv secretFile public redirectURIs initiateLoginURI
  postLogoutRedirectURIs backchannelLogoutURI refreshTokenLifetime clientCredentialsClaims ssoSharedWith
  entityID acsURL sloURL sloBinding certificate metadata metadataFile metadataURL metadataRefresh rootCAs
  requireSignedRequests rejectSHA1 signResponse signAssertion encryptAssertion encryptionAlgorithm
  nameIDFormat nameID allowUnverifiedEmail defaultAttributes attributes authnContextClassRef
  idpInitiated defaultRelayState
`.match(/\w+/g);

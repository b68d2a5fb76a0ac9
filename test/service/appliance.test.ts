import { expect, test } from 'vitest';
import { REDIRECT_URI, TestApp } from '../support/app.ts';
import { startBroker } from '../support/broker.ts';
import { ENTRA_MIRA, startEntra } from '../support/entra.ts';
import { startOidcIdp } from '../support/oidc-idp.ts';
import { freePort } from '../support/ports.ts';
import { startSamlIdp } from '../support/saml-idp.ts';
import { checkFile } from '../support/config-check.ts';

// Dex configs as an appliance ships them: one client, one connector, and all three listeners.

const CONNECTORS = {
  async oidc(callback) {
    const idp = await startOidcIdp();
    const { groups, ...user } = idp.user;
    idp.user = { ...user, roles: groups };
    return `
      issuer: ${idp.issuer}
      redirectURI: ${callback}
      clientID: narthex
      clientSecret: upstream-secret
      getUserInfo: true
      insecureEnableGroups: true
      scopes: [openid, profile, email, groups]
      claimMapping:
        groups: roles`;
  },
  async microsoft(callback) {
    const entra = await startEntra();
    // The app is granted only User.Read, so the groups are the app roles in the ID token.
    entra.permissions = ['User.Read'];
    entra.user = {
      ...ENTRA_MIRA,
      userPrincipalName: 'mira@example.com',
      claims: { roles: ['Everyone', 'Solution Architecture'] },
    };
    const { clientID, clientSecret, tenant, apiURL, graphURL } = entra.graphApp();
    return `
      clientID: ${clientID}
      clientSecret: ${clientSecret}
      redirectURI: ${callback}
      tenant: ${tenant}
      apiURL: ${apiURL}
      graphURL: ${graphURL}
      scopes: [openid, profile, email]
      claimMapping:
        groups: roles`;
  },
  async saml(callback) {
    const { ssoURL, ssoIssuer, caData } = (await startSamlIdp()).dexKeys();
    return `
      ssoURL: ${ssoURL}
      ssoIssuer: ${ssoIssuer}
      redirectURI: ${callback}
      caData: "${caData}"
      usernameAttr: name
      emailAttr: email
      groupsAttr: groups
      nameIDPolicyFormat: emailAddress`;
  },
};

const ROLES = `
    roleAssignments:
      - { groupName: any, roleId: null }
      - { groupName: Solution Architecture, roleName: admin }
      - { groupName: Everyone, roleId: 2356575453 }`;

test.each(Object.keys(CONNECTORS))(
  'with a connector of type %s, a login completes, and gains roles once they move in',
  async (type) => {
    const [telemetry, grpc] = [await freePort(), await freePort()];
    let connector;
    const configWith =
      (rules) =>
      async ({ issuer, callback, port }) => `
issuer: ${issuer}
staticClients:
  - id: appliance
    redirectURIs:
      - "${REDIRECT_URI}"
    name: Network Appliance
    secret: t3-X_wq9Zr${rules}
storage:
  type:
    memory
logger:
  level: debug
web:
  http: 127.0.0.1:${port}
telemetry:
  http: 127.0.0.1:${telemetry}
grpc:
  addr: 127.0.0.1:${grpc}
oauth2:
  skipApprovalScreen: true
connectors:
  - type: ${type}
    id: sso_${type}
    name: Company login
    config:${(connector ??= await CONNECTORS[type](callback))}
`;
    const broker = await startBroker(configWith(''));
    const app = new TestApp(broker.issuer, 'appliance', 't3-X_wq9Zr');
    expect(checkFile(broker.file).lines).toEqual([]);

    const { claims } = await app.signIn();
    expect(claims).toMatchObject({
      iss: broker.issuer,
      aud: 'appliance',
      name: 'Mira Holt',
      email: 'mira@example.com',
    });
    expect(claims.groups).toEqual(expect.arrayContaining(['Everyone', 'Solution Architecture']));
    expect(claims.roles).toBeUndefined();
    expect((await fetch(`http://127.0.0.1:${telemetry}/healthz/ready`)).status).toBe(200);

    await broker.reload(configWith(ROLES));
    expect((await app.signIn()).claims).toMatchObject({
      sub: claims.sub,
      roles: ['admin'],
      role_ids: ['2356575453'],
    });
  },
);

const zero = (value, keys) => Object.fromEntries(keys.split(' ').map((key) => [key, value]));
const text = (keys) => zero('', keys);
const flags = (keys) => zero(false, keys);
/** A list, a map, a pointer or bytes. */
const nil = (keys) => zero(null, keys);

const client = { clientID: 'id', clientSecret: 'secret', redirectURI: 'https://sso.example.com/callback' };

/** What Go's json.Marshal makes of each config struct of Dex's, when only the keys that Dex demands are set. */
export const goConfigs = (caData) => ({
  oidc: {
    ...client,
    issuer: 'https://127.0.0.1:1',
    ...text('issuerAlias userIDKey userNameKey pkceChallenge'),
    ...nil('basicAuthUnsupported scopes hostedDomains rootCAs allowedGroups acrValues promptType'),
    ...flags(
      'insecureSkipEmailVerified insecureEnableGroups insecureSkipVerify getUserInfo overrideClaimMapping',
    ),
    providerDiscoveryOverrides: text('tokenURL authURL jwksURL userInfoURL deviceAuthURL endSessionURL'),
    claimMapping: text('preferred_username email groups'),
    claimModifications: {
      newGroupFromClaims: null,
      filterGroupClaims: text('groupsFilter'),
      modifyGroupNames: text('prefix suffix'),
    },
  },
  microsoft: {
    ...client,
    ...text(
      'clientAssertion tenant groupNameFormat apiURL graphURL promptType domainHint preferredUsernameField',
    ),
    ...nil('groups scopes'),
    ...flags('onlySecurityGroups useGroupsAsWhitelist emailToLowercase batchGroupLookups'),
  },
  google: {
    ...client,
    ...text('serviceAccountFilePath AdminEmail'),
    ...nil('scopes hostedDomains groups DomainToAdminEmail promptType'),
    fetchTransitiveGroupMembership: false,
  },
  github: {
    ...client,
    ...text('org hostName rootCA teamNameField preferredEmailDomain'),
    ...flags('loadAllGroups useLoginAsID'),
    orgs: null,
  },
  gitlab: {
    ...client,
    baseURL: '',
    groups: null,
    ...flags('useLoginAsID getGroupsPermission inheritedGroups'),
  },
  ldap: {
    host: '127.0.0.1:1',
    ...text('rootCA clientCert clientKey bindDN bindPW usernamePrompt'),
    ...nil('rootCAData kerberos'),
    ...flags('insecureNoSSL insecureSkipVerify startTLS'),
    userSearch: {
      baseDN: 'dc=example',
      username: ['uid'],
      idAttr: 'uid',
      emailAttr: 'mail',
      ...text('filter scope nameAttr preferredUsernameAttr emailSuffix'),
    },
    groupSearch: {
      userMatchers: null,
      ...text('baseDN filter scope userAttr groupAttr recursionGroupAttr nameAttr'),
    },
  },
  saml: {
    ssoURL: 'https://127.0.0.1:1/sso',
    redirectURI: client.redirectURI,
    caData,
    usernameAttr: 'name',
    emailAttr: 'email',
    ...text('entityIssuer ssoIssuer ca groupsAttr groupsDelim nameIDPolicyFormat'),
    ...flags('insecureSkipSignatureValidation filterGroups'),
    allowedGroups: null,
  },
  oauth: {
    ...client,
    ...zero('https://127.0.0.1:1/oauth', 'tokenURL authorizationURL userInfoURL'),
    ...nil('scopes rootCAs'),
    insecureSkipVerify: false,
    userIDKey: '',
    claimMapping: text('userNameKey preferredUsernameKey groupsKey emailKey emailVerifiedKey'),
  },
  authproxy: {
    ...text('userIDHeader userHeader userNameHeader emailHeader groupHeader groupHeaderSeparator'),
    staticGroups: null,
  },
  mockCallback: {},
  mockPassword: { username: 'kilgore', password: 'trout' },
});

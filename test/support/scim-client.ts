export const SCIM_TOKEN = 'a-long-enough-scim-token';
export const scim = { token: SCIM_TOKEN };

const CORE = 'urn:ietf:params:scim:schemas:core:2.0';

/** Speaks to one connector's SCIM endpoint as an IdP does. */
export function scimClient(issuer, connectorId = 'corp', token = SCIM_TOKEN) {
  async function send(method, path, body) {
    const reply = await fetch(`${issuer}/scim/${connectorId}/v2${path}`, {
      method,
      headers: {
        'content-type': 'application/scim+json',
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body: typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body,
    });
    const text = await reply.text();
    return { status: reply.status, headers: reply.headers, body: text ? JSON.parse(text) : undefined };
  }
  async function create(type, attributes) {
    const { status, body } = await send('POST', `/${type}s`, { schemas: [`${CORE}:${type}`], ...attributes });
    if (status !== 201) throw new Error(`${type} not created: ${JSON.stringify(body)}`);
    return { ...body, path: `/${type}s/${body.id}` };
  }
  return {
    send,
    get: async (path, query = {}) =>
      (await send('GET', `${path}?${new URLSearchParams(query).toString()}`)).body,
    patch: ({ path }, ...Operations) =>
      send('PATCH', path, { schemas: ['urn:ietf:params:scim:api:messages:2.0:PatchOp'], Operations }),
    createUser: (userName, more) => create('User', { userName, active: true, ...more }),
    createGroup: (displayName, members = [], more = {}) =>
      create('Group', { displayName, members: members.map(({ id }) => ({ value: id })), ...more }),
  };
}

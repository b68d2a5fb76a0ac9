import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { connect } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { beforeAll, expect, test } from 'vitest';
import { addressToBind } from '../../src/grpc/exposure.ts';
import { parseListenAddress } from '../../src/inbound/address.ts';
import { makeAuthority } from '../support/authority.ts';
import { startBroker } from '../support/broker.ts';
import { freePort } from '../support/ports.ts';
import { asFiles, dexClient } from './support.ts';

const UNAVAILABLE = { code: status.UNAVAILABLE };

let authority, other, server;

beforeAll(async () => {
  [authority, other] = [await makeAuthority(), await makeAuthority('Other CA')];
  server = await authority.issue('first');
});

async function start(grpc = {}) {
  const port = await freePort();
  const configure = (more) => () => ({
    enablePasswordDB: true,
    grpc: { addr: `127.0.0.1:${port}`, ...more },
  });
  const broker = await startBroker(configure(grpc));
  return { port, broker, reload: (more) => broker.reload(configure(more)) };
}

const complaintOf = ({ logs }) =>
  expect
    .poll(() => logs.find(({ msg }) => msg.startsWith('gRPC TLS not reloaded')), { timeout: 20_000 })
    .toBeDefined();

async function servedName(port, options = {}) {
  const socket = connect({ host: '127.0.0.1', port, ca: authority.cert, ALPNProtocols: ['h2'], ...options });
  await once(socket, 'secureConnect');
  const { CN } = socket.getPeerCertificate().subject;
  socket.destroy();
  return CN;
}

test('plain on loopback answers, keeps connector calls off, and stops with a caller connected', async () => {
  const { port, broker } = await start();
  const dex = dexClient(port);
  expect((await dex.GetVersion()).api).toBe(3);
  await expect(dex.ListConnectors()).rejects.toThrow('DEX_API_CONNECTORS_CRUD');
  await broker.stop();
  await expect(dex.GetVersion()).rejects.toMatchObject(UNAVAILABLE);
});

test.each([
  ['127.0.0.1:1', {}, true],
  ['[::1]:1', {}, true],
  ['localhost:1', {}, true],
  [':1', {}, false],
  ['0.0.0.0:1', {}, false],
  ['127.example.com:1', {}, false],
  ['[::]:1', { tlsCert: {}, tlsKey: {} }, false],
  ['[::]:1', { tlsCert: {}, tlsKey: {}, tlsClientCA: {} }, true],
  ['0.0.0.0:1', { insecure: true }, true],
])('%s with %j is bound as it is written: %s', (written, keys, kept) => {
  const addr = parseListenAddress(written);
  expect(addressToBind({ addr, ...keys })).toEqual(kept ? addr : { host: '127.0.0.1', port: 1 });
});

test('TLS keeps to its versions, follows a replaced pair, and survives a broken one', async () => {
  const files = asFiles({ tlsCert: server.cert, tlsKey: server.key });
  const { port, broker } = await start({ ...files, tlsMinVersion: '1.3' });
  expect((await dexClient(port, { ca: authority.cert }).GetVersion()).api).toBe(3);
  await expect(dexClient(port).GetVersion()).rejects.toMatchObject(UNAVAILABLE);
  await expect(servedName(port, { maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);

  const next = await authority.issue('second');
  writeFileSync(files.tlsCert, next.cert);
  await complaintOf(broker);
  expect(await servedName(port)).toBe('first');
  writeFileSync(files.tlsKey, next.key);
  await expect.poll(() => servedName(port), { timeout: 20_000 }).toBe('second');
});

test("mTLS admits only its CA's callers, logs their name, and drops them when the CA changes", async () => {
  const files = asFiles({ tlsCert: server.cert, tlsKey: server.key, tlsClientCA: authority.cert });
  const { port, broker, reload } = await start(files);
  const caller = async (issuer) =>
    dexClient(port, { ca: authority.cert, ...(await issuer?.issue('deployer')) });
  await expect((await caller()).GetVersion()).rejects.toMatchObject(UNAVAILABLE);
  await expect((await caller(other)).GetVersion()).rejects.toMatchObject(UNAVAILABLE);
  const dex = await caller(authority);
  await dex.CreateClient({ client: { id: 'wiki' } });
  expect(broker.logs).toContainEqual(expect.objectContaining({ client_id: 'wiki', caller: 'deployer' }));

  await reload({ ...files, ...asFiles({ tlsClientCA: other.cert }) });
  await expect(dex.GetVersion()).rejects.toMatchObject(UNAVAILABLE);
  expect((await (await caller(other)).GetVersion()).api).toBe(3);
});

test('a tlsClientCA that is emptied leaves the old one in force', async () => {
  const files = asFiles({ tlsCert: server.cert, tlsKey: server.key, tlsClientCA: authority.cert });
  const { port, broker } = await start(files);
  writeFileSync(files.tlsClientCA, '');
  await complaintOf(broker);
  const dex = dexClient(port, { ca: authority.cert, ...(await authority.issue('deployer')) });
  expect((await dex.GetVersion()).api).toBe(3);
});

// Linux takes all of 127.0.0.0/8 for loopback, so the second address answers only if every one is bound.
const reachesSecondAddress = (port) =>
  new Promise((resolve) => {
    const socket = createConnection(port, '127.0.0.2', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });

test("Argo CD's open address is served on loopback only, and opening it takes a restart", async () => {
  const port = await freePort();
  const configure = (more) => () => ({ enablePasswordDB: true, grpc: { addr: `0.0.0.0:${port}`, ...more } });
  const broker = await startBroker(configure());
  expect((await dexClient(port).GetVersion()).api).toBe(3);
  expect(broker.logs).toContainEqual(
    expect.objectContaining({ server: 'grpc', address: `127.0.0.1:${port}` }),
  );
  expect(broker.logs).toContainEqual(
    expect.objectContaining({ msg: 'config warning', detail: expect.stringContaining('grpc.tlsClientCA') }),
  );
  await broker.reload(configure({ insecure: true }));
  expect(broker.logs).toContainEqual(expect.objectContaining({ keys: ['grpc.addr'] }));
  expect(await reachesSecondAddress(port)).toBe(false);
});

test('an open address whose guard a reload removes is closed, until the guard is back', async () => {
  const port = await freePort();
  const configure = (more) => () => ({ enablePasswordDB: true, grpc: { addr: `0.0.0.0:${port}`, ...more } });
  const broker = await startBroker(configure({ insecure: true }));
  const dex = dexClient(port);
  expect((await dex.GetVersion()).api).toBe(3);
  expect(await reachesSecondAddress(port)).toBe(true);

  await broker.reload(configure());
  await expect(dex.GetVersion()).rejects.toMatchObject(UNAVAILABLE);
  expect(broker.logs).toContainEqual(
    expect.objectContaining({ msg: expect.stringContaining('gRPC API is closed') }),
  );
  await broker.reload(configure({ insecure: true }));
  expect((await dexClient(port).GetVersion()).api).toBe(3);
});

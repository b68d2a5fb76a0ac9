import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readConfigFile } from '../../../connectors/kit/config-files.ts';
import { expiryNotice } from '../../../connectors/kit/saml/expiry.ts';
import { exposureProblem } from '../../grpc/exposure.ts';
import { keyOf, type Problem } from '../finding.ts';
import { grpcSection } from '../sections/listeners.ts';
import { type Draft, error, type Evidence, warning } from './draft.ts';

/** Undefined if the file is not what `parse` takes. Null if there is none to read, which is reported already. */
function fromPem<Value>(path: string | undefined, parse: (pem: string) => Value): Value | undefined | null {
  let pem: string;
  try {
    if (path === undefined) return null;
    pem = readConfigFile(path).toString();
  } catch {
    return null;
  }
  try {
    return parse(pem);
  } catch {
    return undefined;
  }
}

const NOT_PEM = 'this file holds no PEM certificate; convert it with: openssl x509 -in FILE -out FILE.pem';

function* tlsProblems(section: 'web' | 'grpc', keys: Draft['grpc'], needed: boolean): Generator<Problem> {
  for (const key of ['tlsCert', 'tlsKey'] as const) {
    if (needed && !keys[key])
      yield error([section, key], `TLS needs a certificate and its key; set ${section}.${key}`);
  }
  if (keys.tlsMinVersion === '1.3' && keys.tlsMaxVersion === '1.2') {
    yield error([section, 'tlsMinVersion'], 'this is above tlsMaxVersion; lower it, or raise that');
  }
  const certificate = fromPem(keys.tlsCert, (pem) => new X509Certificate(pem));
  const key = fromPem(keys.tlsKey, createPrivateKey);
  if (certificate === undefined) yield error([section, 'tlsCert'], NOT_PEM);
  if (key === undefined)
    yield error([section, 'tlsKey'], 'this file holds no private key; give unencrypted PEM');
  if (certificate && key && !certificate.checkPrivateKey(key)) {
    yield error(
      [section, 'tlsKey'],
      'this key does not belong to the first certificate in tlsCert; give the pair that was made together',
    );
  }
  const notice = certificate && expiryNotice(certificate, Date.now());
  if (notice) yield warning([section, 'tlsCert'], `${notice}; renew it`);
  if (fromPem(keys.tlsClientCA, (pem) => new X509Certificate(pem)) === undefined) {
    yield error([section, 'tlsClientCA'], NOT_PEM);
  }
}

function* addressProblems({ web, telemetry, grpc }: Draft): Generator<Problem> {
  const addresses: [string[], string | undefined][] = [
    [['web', 'http'], web.http],
    [['web', 'https'], web.https],
    [['telemetry', 'http'], telemetry.http],
    [['grpc', 'addr'], grpc.addr],
  ];
  for (const [index, [path, address]] of addresses.entries()) {
    const [taken] = addresses.slice(0, index).find(([, other]) => other === address) ?? [];
    if (taken && address && !address.endsWith(':0'))
      yield error(path, `${keyOf(taken)} listens here too; choose another port`);
  }
}

export function* listenerProblems({ draft, hasFailed }: Evidence): Generator<Problem> {
  const { web, grpc } = draft;
  if (!web.http && !web.https && !hasFailed(['web', 'http']) && !hasFailed(['web', 'https'])) {
    yield error(
      ['web'],
      'there is no address to listen on; set web.http or web.https, such as 127.0.0.1:5556',
    );
  }
  yield* addressProblems(draft);
  if (web.https) yield* tlsProblems('web', web, true);
  else if (web.tlsCert)
    yield warning(['web', 'tlsCert'], 'this is not used without web.https; set that, or remove this');

  const usesTls = Boolean(grpc.tlsCert ?? grpc.tlsKey ?? grpc.tlsClientCA);
  yield* tlsProblems('grpc', grpc, usesTls);
  const { data: plain } = grpcSection.safeParse(
    { addr: grpc.addr, insecure: grpc.insecure },
    { jitless: true },
  );
  const exposure = plain && !grpc.tlsClientCA && exposureProblem(plain);
  if (exposure) yield error(['grpc', 'addr'], exposure);
}

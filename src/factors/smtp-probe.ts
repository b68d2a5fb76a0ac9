import type { ProbeResult } from '../../connectors/connector.ts';
import { messageOf } from '../../connectors/failure.ts';
import type { MfaConfig, SmtpConfig } from './config.ts';
import { smtpTransport } from './smtp.ts';

async function probe(id: string, smtp: SmtpConfig): Promise<ProbeResult> {
  const check = `SMTP server of "${id}"`;
  const server = `${smtp.host}:${smtp.port}`;
  try {
    await (await smtpTransport(smtp)).verify();
    return { check, status: 'ok', detail: `${server} ${smtp.username ? 'accepts our login' : 'answers'}` };
  } catch (error) {
    const keys =
      (error as NodeJS.ErrnoException).code === 'EAUTH'
        ? 'username and password'
        : 'host, port, tls and rootCAs';
    return { check, status: 'failed', detail: `${server}: ${messageOf(error)}; check ${keys}` };
  }
}

/** Connects and logs in to each Email authenticator's server. Sends no mail. */
export function probeSmtp(mfa: MfaConfig): Promise<ProbeResult[]> {
  return Promise.all(
    mfa.authenticators.filter((one) => one.type === 'Email').map(({ id, config }) => probe(id, config)),
  );
}

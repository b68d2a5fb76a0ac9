import type { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { SecureContext } from 'node:tls';
import type { Transporter } from 'nodemailer';
import { readTrustedRoots } from '../outbound/trust-store.ts';
import type { SmtpConfig } from './config.ts';

const TIMEOUT_MS = 10_000;

const trusting = (more: X509Certificate[]): SecureContext =>
  createSecureContext({ ca: [...readTrustedRoots(process.env), ...more.map(String)] });

/** Makes one connection for each use. */
export async function smtpTransport(smtp: SmtpConfig): Promise<Transporter> {
  const { createTransport } = await import('nodemailer');
  const { host, port, username, password, rootCAs, tls = port === 465 ? 'implicit' : 'starttls' } = smtp;
  return createTransport({
    host,
    port,
    secure: tls === 'implicit',
    // Never opportunistic: whoever can strip STARTTLS could read the codes.
    requireTLS: tls === 'starttls',
    ignoreTLS: tls === 'none',
    tls: tls === 'none' ? {} : { secureContext: trusting(rootCAs.flat()) },
    auth: username === undefined ? undefined : { user: username, pass: password },
    dnsTimeout: TIMEOUT_MS,
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
}

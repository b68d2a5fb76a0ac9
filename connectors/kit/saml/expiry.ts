import type { X509Certificate } from 'node:crypto';

const DAY = 86_400_000;
const NOTICE_DAYS = 30;

export function describeCertificate(certificate: X509Certificate): string {
  const subject = (certificate.subject as string | undefined)?.split('\n').at(-1);
  return `"${subject ?? certificate.fingerprint256}"`;
}

export function expiryDate(certificate: X509Certificate): string {
  return new Date(certificate.validTo).toISOString().slice(0, 10);
}

/** Undefined while the certificate has more than 30 days left. */
export function expiryNotice(certificate: X509Certificate, now: number): string | undefined {
  const left = Date.parse(certificate.validTo) - now;
  if (!(left <= NOTICE_DAYS * DAY)) return undefined;
  const verb = left < 0 ? 'expired' : 'expires';
  return `the certificate ${describeCertificate(certificate)} ${verb} on ${expiryDate(certificate)}`;
}

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeSubject, encodeSubject } from '../../src/directory/subject.ts';

test.each([
  [
    '08a8684b-db88-4b73-90a9-3cd1661f5466',
    'local',
    'CiQwOGE4Njg0Yi1kYjg4LTRiNzMtOTBhOS0zY2QxNjYxZjU0NjYSBWxvY2Fs',
  ],
  ['2342749', 'github', 'CgcyMzQyNzQ5EgZnaXRodWI'],
  ['jörg@例え.jp', 'saml', 'Cg9qw7ZyZ0DkvovjgYguanASBHNhbWw'],
  ['a'.repeat(129), 'oidc', `CoEB${'YWFh'.repeat(43)}EgRvaWRj`],
  ['svc', '', 'CgNzdmM'],
])('%s at "%s" has the sub that Dex gives', (userId, connectorId, sub) => {
  expect(encodeSubject({ userId, connectorId })).toBe(sub);
  expect(decodeSubject(sub)).toEqual({ userId, connectorId });
});

test('any subject comes back as it went in', () => {
  const text = fc.string({ unit: 'grapheme', minLength: 1, maxLength: 400, size: 'max' });
  const roundTrip = fc.property(text, text, (userId, connectorId) => {
    expect(decodeSubject(encodeSubject({ userId, connectorId }))).toEqual({ userId, connectorId });
  });
  fc.assert(roundTrip, { seed: 1 });
});

test.each(['', 'mira@example.com', 'CgcyMzQy', 'CgNzdmM=', 'CgNzdmMAAA', 'Cv____8P', 'EgRvaWRj'])(
  '"%s" is no subject',
  (text) => expect(decodeSubject(text)).toBeUndefined(),
);

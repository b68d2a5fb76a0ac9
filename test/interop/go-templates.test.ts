import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Surroundings } from '../../src/config/template/functions.ts';
import { renderTemplate } from '../../src/config/template/render.ts';
import { scratchFolder } from '../support/cleanup.ts';

const Env = { SET: 'a "b" \\ é\n', EMPTY: '', NAME: 'SET' };

const join = (...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((all) => all.join(''));
const action = (...inside) =>
  join(
    fc.constantFrom('{{', '{{ ', '{{- ', '{{-\n', '{{\t'),
    ...inside,
    fc.constantFrom('}}', ' }}', ' -}}', '\n-}}'),
  );

const { body } = fc.letrec((tie) => ({
  operand: fc.oneof(
    { depthSize: 'small' },
    fc.constantFrom(
      '.Env.SET',
      '.Env.EMPTY',
      '.Env.NAME',
      '"SET"',
      '""',
      '" -}}\\n\\"\\u00e9"',
      '`a\\\n{{`',
      '0',
      '-7',
      'false',
    ),
    join('(', tie('pipeline'), ')'),
  ),
  pipeline: fc.oneof(
    { depthSize: 'small' },
    tie('operand'),
    join(fc.constantFrom('getenv ', 'quote ', 'trimSpace '), tie('operand')),
    join('default ', tie('operand'), ' ', tie('operand')),
    join(tie('pipeline'), fc.constantFrom('|quote', ' | trimSpace', ' | default "x"', ' |\ngetenv')),
  ),
  part: fc.oneof(
    { depthSize: 'small' },
    fc.constantFrom('a: ', ' \n ', '\t', '- ', '}}', '# c\n', '\u00a0', '{{/* }} */}}', '{{- /* a\n*/ -}}'),
    action(tie('pipeline')),
    join(action('if ', tie('pipeline')), tie('body'), tie('otherwise'), action('end')),
  ),
  otherwise: fc.oneof(
    { depthSize: 'small' },
    fc.constant(''),
    join(action('else'), tie('body')),
    join(action('else if ', tie('pipeline')), tie('body'), tie('otherwise')),
  ),
  body: fc.array(tie('part'), { maxLength: 4 }).map((parts) => parts.join('')),
}));

function render(template) {
  const rendering = renderTemplate(template, new Surroundings(Env, '.'));
  return Array.isArray(rendering) || rendering.insertions.some(({ missing }) => missing)
    ? null
    : rendering.text;
}

test("templates render as Go's engine renders them, and damaged ones never render otherwise", () => {
  const sound = fc.sample(body, { seed: 1, numRuns: 3000 });
  const places = fc.sample(fc.nat(), { seed: 2, numRuns: sound.length });
  const damaged = sound.map((text, index) => {
    const at = places[index] % (text.length + 1);
    return text.slice(0, at) + text.slice(at + 1);
  });
  const printed = execFileSync('/usr/bin/go', ['run', 'test/interop/peers/render-templates.go'], {
    input: JSON.stringify({ Env, Templates: [...sound, ...damaged] }),
    env: { ...process.env, GO111MODULE: 'off', GOCACHE: scratchFolder() },
    maxBuffer: 2 ** 26,
  });
  const inGo = JSON.parse(printed.toString());
  expect(inGo.slice(0, sound.length)).not.toContain(null);
  expect(sound.filter((text, index) => render(text) !== inGo[index])).toEqual([]);
  // One that Go refuses may still be read, and one that it reads may be refused.
  const differing = damaged.filter((text, index) => {
    const results = [render(text), inGo[sound.length + index]];
    return !results.includes(null) && results[0] !== results[1];
  });
  expect(differing).toEqual([]);
});

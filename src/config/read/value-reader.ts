import { isInline } from '../../../connectors/kit/certificates.ts';
import { messageOf } from '../../../connectors/failure.ts';
import { nameOf, type Path } from '../finding.ts';
import type { KeyRules } from '../key-rules.ts';
import { isSecret, type Shape } from '../shape.ts';
import { reportInsertions } from './insertions.ts';
import { fromFile, fromVariable, type KeyForm, mayBeShown } from './key-forms.ts';
import type { Reading } from './reading.ts';
import { emptyValue, mismatch, oddGroupName, scalarAs, typingSlip } from './scalars.ts';
import type { Scalar, Tree } from './tree.ts';
import { expandVariables } from './variables.ts';

export interface ValueSources {
  /** Left out for data that may not reach into our variables and files. */
  env?: NodeJS.ProcessEnv;
  expand?: boolean;
  /** Started as `dex`, so whatever looks like a template is one. */
  asDex?: boolean;
  /** A secret whose variable or file is missing gets a stand-in. */
  withoutSecrets?: boolean;
  /** A top-level key whose secrets are needed all the same. */
  exceptIn?: string;
}

/** Stands in for text that was reported, so that the checks of the keys beside it still run. */
export const STAND_IN = '?';

/** Harmless in a name that is only shown, but it keeps an id or a group from matching. */
const INVISIBLE = /[\u00a0\u00ad\u200b\u202f\u2060\ufeff]/;

/** A password in a URL, a private key, or something long enough to hide one. */
const looksSecret = (text: string): boolean => text.length > 200 || /:\/\/[^/]*@|PRIVATE KEY/.test(text);

/** Reads single values. Undefined means "not set". */
export class ValueReader {
  constructor(
    private readonly rules: KeyRules,
    private readonly reading: Reading,
    private readonly sources: ValueSources,
  ) {}

  read(node: Scalar, shape: Shape, path: Path): unknown {
    const secret = isSecret(shape);
    if (secret) this.reading.secret.push(node);
    else if (!looksSecret(node.text)) this.reading.harmless.push(node);
    if (this.sparesTemplateGap(node, shape, path)) return shape.kind === 'text' ? STAND_IN : undefined;
    reportInsertions(node, shape, path, this.rules, this.reading);
    if (node.isNull) return shape.nullable ? null : this.blank(path);
    const text = this.textOf(node, path, secret, shape);
    if (text === undefined) return shape.kind === 'text' ? node.text : undefined;
    // As in Go, empty text is no value, unless the key gives it a meaning.
    if (text === '' && (shape.holds || !shape.schema.safeParse('').success)) return this.blank(path);
    const value = scalarAs(shape, text);
    if (value === undefined) this.reading.fail(path, mismatch(shape, path, text));
    const isPath = shape.holds === 'file' || (shape.holds === 'certificates' && !isInline(text));
    if (isPath && !this.sources.env) {
      this.reading.fail(path, 'only the config file may name a file; give the content itself');
      return undefined;
    }
    if (isPath && /^https?:\/\//i.test(text)) {
      const urlKey = this.rules.urlKeyFor(path);
      const fix = urlKey ? `use ${urlKey}` : 'download it, and give the path';
      this.reading.fail(path, `this is a web address, not a file; ${fix}`);
      return value;
    }
    if (isPath) this.reading.files.add(text);
    if (shape.holds === 'certificates') this.reading.certificates.push({ path, source: text });
    return value;
  }

  /** Reads a value from the file or the variable that `node` names. */
  fetch(node: Tree, form: KeyForm, path: Path): unknown {
    try {
      if (node.kind !== 'scalar') throw new Error(`${form.name} takes one name; remove the list or the keys`);
      if (this.sparesTemplateGap(node, form.shape, path)) return STAND_IN;
      if (mayBeShown(node.text)) this.reading.harmless.push(node);
      if (form.source === 'variable') return fromVariable(node.text, form, this.sources.env ?? {});
      const file = this.textOf(node, path, false, form.shape);
      if (file === undefined) return STAND_IN;
      this.reading.files.add(file);
      return fromFile(file, form);
    } catch (error) {
      this.unavailable(path, form.shape, messageOf(error));
      return STAND_IN;
    }
  }

  private textOf(node: Scalar, path: Path, secret: boolean, shape: Shape): string | undefined {
    const { env, expand } = this.sources;
    const inserted = this.reading.insertionsAt(node).map((insertion) => insertion.text);
    const slip = typingSlip(node, path, secret, this.rules);
    const { text, mistakes } =
      env && expand
        ? expandVariables(node.text, env, { path, secret, rules: this.rules, inserted })
        : { text: node.text, mistakes: [] };
    if (slip) this.reading.fail(path, slip);
    const odd = this.rules.holdsGroups(path) && oddGroupName(text);
    const sureLevel = this.rules.decidesAccess(path) ? 'error' : 'slip';
    if (odd) this.reading.report(odd.sure ? sureLevel : 'warning', path, odd.message);
    if (INVISIBLE.test(node.text) && !this.rules.isOnlyShown(path)) {
      this.reading.report(
        'warning',
        path,
        'this value holds a no-break space or an invisible character; type it again',
      );
    }
    if (env && secret && mistakes.length === 0 && text === node.text && /^\$\{?\w+\}?$/.test(text)) {
      const fix = 'set the variable and leave DEX_EXPAND_ENV on, or give the secret in a file';
      this.reading.report('warning', path, `this looks like a variable, but is taken as the secret; ${fix}`);
    }
    for (const mistake of mistakes) this.unavailable(path, shape, mistake);
    return slip || mistakes.length > 0 ? undefined : text;
  }

  private canDoWithout(path: Path, shape: Shape): boolean {
    const { withoutSecrets = false, exceptIn } = this.sources;
    return withoutSecrets && isSecret(shape) && path[0] !== exceptIn;
  }

  private unavailable(path: Path, shape: Shape, message: string): void {
    if (this.canDoWithout(path, shape)) this.reading.excuse(path);
    else this.reading.fail(path, message);
  }

  /** Whether this is a secret that a template could not fill in, and that is not needed. */
  private sparesTemplateGap(node: Scalar, shape: Shape, path: Path): boolean {
    if (!this.canDoWithout(path, shape)) return false;
    const gaps = this.reading.insertionsAt(node).filter((one) => one.missing !== undefined || one.isEmpty);
    for (const gap of gaps) this.reading.spared.add(gap);
    if (gaps.length > 0) this.reading.excuse(path);
    return gaps.length > 0;
  }

  private blank(path: Path): undefined {
    // A rule with a blank condition would apply to everyone.
    if (typeof path.at(-1) === 'number' || this.rules.decidesAccess(path)) {
      this.reading.fail(path, emptyValue(nameOf(path)));
    }
    return undefined;
  }
}

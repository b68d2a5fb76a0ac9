import type { Path } from '../../src/config/finding.ts';
import { type KeyForm, keyForms } from '../../src/config/read/key-forms.ts';
import type { ObjectShape, Shape } from '../../src/config/shape.ts';
import { keyRules } from '../../src/service/config/schema.ts';

type Schema = Record<string, unknown>;

const VARIABLE = { type: 'string', pattern: '\\$' };

function formSchema({ key, shape, source }: KeyForm, path: Path): Schema {
  if (source === 'value') return described(shape, [...path, key]);
  return { description: `The ${source} that holds ${key}.`, type: 'string' };
}

function objectSchema(shape: ObjectShape, path: Path): Schema {
  const forms = keyForms(shape, path, keyRules);
  const hasOneForm = (key: string): boolean => forms.filter((form) => form.key === key).length === 1;
  const required = [...shape.keys].filter(([key, { optional }]) => !optional && hasOneForm(key));
  return {
    type: 'object',
    properties: Object.fromEntries(forms.map((form) => [form.name, formSchema(form, path)])),
    ...(required.length > 0 && { required: required.map(([key]) => key) }),
    ...(path.length === 0 && { patternProperties: { '^(x-|\\$schema$)': {} } }),
    additionalProperties: false,
  };
}

/** The forms in which the loader takes a value. To an editor, `yes` is text and an id of digits is a number. */
function formsOf(shape: Shape, path: Path): Schema[] {
  switch (shape.kind) {
    case 'text':
      return [{ type: 'string' }, { type: 'number' }];
    case 'boolean':
      return [{ type: 'boolean' }, { type: 'string', pattern: '^(yes|no|on|off|true|false)$|\\$' }];
    case 'number':
      return [{ type: 'number' }, VARIABLE];
    case 'choice': {
      const numbers = shape.values.filter((value) => /^[\d.]+$/.test(value)).map(Number);
      const values = { enum: [...shape.values, ...numbers] };
      return shape.values.length === 1 ? [values] : [values, VARIABLE];
    }
    case 'list':
      return [{ type: 'array', items: described(shape.item, [...path, 0]) }];
    case 'map':
      return [{ type: 'object', additionalProperties: described(shape.value, [...path, '*']) }];
    case 'object':
      return [objectSchema(shape, path)];
    case 'variants':
      return [...shape.variants.values()].map((variant) => objectSchema(variant, path));
    case 'union':
      return shape.options.flatMap((option) => formsOf(option, path));
    default:
      return [{}];
  }
}

function described(shape: Shape, path: Path): Schema {
  const forms = [...formsOf(shape, path), ...(shape.optional || shape.nullable ? [{ type: 'null' }] : [])];
  const { description, fallback } = shape;
  const types = forms.map(({ type }) => type);
  // Each keyword applies only to its own type, so forms of different types fit in one schema.
  const apart = !types.includes(undefined) && new Set(types).size === types.length;
  const joined = apart ? Object.assign({}, ...forms, { type: types }) : { anyOf: forms };
  const value = forms.length === 1 ? forms[0] : joined;
  return { description, default: fallback, ...value };
}

export function jsonSchemaOf(root: Shape): Schema {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Narthex config',
    ...described(root, []),
  };
}

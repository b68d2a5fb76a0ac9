import { z } from 'zod';

/** What `connectors/kit/fields.ts` says of a value, and what the wrappers round a schema add. */
interface Traits {
  schema: z.ZodType;
  optional: boolean;
  nullable: boolean;
  /** The default, as it would be written. */
  fallback?: unknown;
  description?: string;
  secret?: boolean;
  holds?: 'file' | 'certificates' | 'duration';
}

type Structure =
  | { kind: 'text' | 'boolean' | 'number' | 'anything' }
  | { kind: 'choice'; values: string[] }
  | { kind: 'list'; item: Shape }
  | { kind: 'map'; value: Shape }
  | { kind: 'object'; keys: Map<string, Shape> }
  /** Objects told apart by the value of the key `by`. */
  | { kind: 'variants'; by: string; variants: Map<string, ObjectShape> }
  | { kind: 'union'; options: Shape[] };

/** How a value is written in a file. The loader, `--print`, the JSON Schema and the reference all go by it. */
export type Shape = Traits & Structure;
export type ObjectShape = Extract<Shape, { kind: 'object' }>;
export type VariantsShape = Extract<Shape, { kind: 'variants' }>;

function variantsOf(by: string, options: Shape[]): Structure {
  const variants = new Map<string, ObjectShape>();
  for (const option of options) {
    if (option.kind !== 'object') continue;
    const tag = option.keys.get(by);
    if (tag?.kind === 'choice') for (const value of tag.values) variants.set(value, option);
  }
  return { kind: 'variants', by, variants };
}

function structureOf(schema: z.ZodType): Structure {
  const { def } = (schema as z.core.$ZodType as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case 'string':
      return { kind: 'text' };
    case 'boolean':
    case 'number':
      return { kind: def.type };
    case 'enum':
      return { kind: 'choice', values: Object.values(def.entries).map(String) };
    case 'literal':
      return typeof def.values[0] === 'string'
        ? { kind: 'choice', values: def.values.map(String) }
        : { kind: typeof def.values[0] === 'boolean' ? 'boolean' : 'number' };
    case 'array':
      return { kind: 'list', item: shapeOf(def.element) };
    case 'record':
      return { kind: 'map', value: shapeOf(def.valueType) };
    case 'object':
      return {
        kind: 'object',
        keys: new Map(Object.entries(def.shape).map(([key, of]) => [key, shapeOf(of)])),
      };
    case 'union': {
      const options = def.options.map(shapeOf);
      return 'discriminator' in def
        ? variantsOf(String(def.discriminator), options)
        : { kind: 'union', options };
    }
    default:
      return { kind: 'anything' };
  }
}

function unwrap(schema: z.ZodType): [inner: z.core.$ZodType, added: Partial<Traits>] | undefined {
  const { def } = (schema as z.core.$ZodType as z.core.$ZodTypes)._zod;
  switch (def.type) {
    case 'optional':
      return [def.innerType, { optional: true }];
    case 'nullable':
      return [def.innerType, { nullable: true }];
    case 'default':
    case 'prefault':
      return [def.innerType, { optional: true, fallback: def.defaultValue }];
    case 'readonly':
    case 'catch':
      return [def.innerType, {}];
    case 'pipe':
      return [def.in._zod.def.type === 'transform' ? def.out : def.in, {}];
    default:
      return undefined;
  }
}

export function shapeOf(of: z.core.$ZodType): Shape {
  const schema = of as z.ZodType;
  const meta = z.globalRegistry.get(schema) as Partial<Traits> | undefined;
  const wrapped = unwrap(schema);
  if (wrapped) return { ...shapeOf(wrapped[0]), ...wrapped[1], ...meta, schema };
  return { ...structureOf(schema), optional: false, nullable: false, ...meta, schema };
}

export const isSecret = (shape: Shape): boolean =>
  shape.secret === true || (shape.kind === 'list' && isSecret(shape.item));

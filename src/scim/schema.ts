import SCIMMY from 'scimmy';

/** As RFC 7643 section 7 describes one. An extension counts as a complex attribute that its URN names. */
export interface Attribute {
  name: string;
  type: string;
  multiValued?: boolean;
  caseExact?: boolean;
  returned?: string;
  subAttributes?: Attribute[];
}

const { User, Group, EnterpriseUser } = SCIMMY.Schemas;

/** What `/Schemas` serves. Requests are read, and replies are shaped, by the same definitions. */
export const DEFINITIONS = [User.definition, Group.definition, EnterpriseUser.definition];

function described(definition: SCIMMY.Types.SchemaDefinition, more: Attribute[] = []): Attribute {
  const { attributes } = JSON.parse(JSON.stringify(definition.describe())) as { attributes: Attribute[] };
  return { name: definition.id, type: 'complex', subAttributes: [...attributes, ...more] };
}

const COMMON: Attribute[] = ['id', 'externalId'].map((name) => ({ name, type: 'string', caseExact: true }));

export const ENTERPRISE = described(EnterpriseUser.definition);
export const USER = described(User.definition, [...COMMON, ENTERPRISE]);
export const GROUP = described(Group.definition, COMMON);

export const isUrn = (name: string): boolean => /^urn:/i.test(name);

export function partOf({ subAttributes = [] }: Attribute, name: string): Attribute | undefined {
  const wanted = name.toLowerCase();
  return subAttributes.find((part) => part.name.toLowerCase() === wanted);
}

function descend(parent: Attribute, dotted: string): Attribute[] | undefined {
  const [name = '', partName, more] = dotted.split('.', 3);
  const attribute = partOf(parent, name);
  if (!attribute || partName === undefined) return attribute && [attribute];
  const part = partOf(attribute, partName);
  return part && more === undefined ? [attribute, part] : undefined;
}

/**
 * The attributes that lead from `parent` to what a name such as `name.givenName` or `URN:manager` means.
 * Empty for the URN of `parent` itself, and undefined for a name that the schema lacks.
 */
export function resolve(parent: Attribute, name: string): Attribute[] | undefined {
  if (isUrn(parent.name)) {
    const [prefix, rest] = [name.slice(0, parent.name.length), name.slice(parent.name.length)];
    if (prefix.toLowerCase() === parent.name.toLowerCase()) {
      if (rest === '') return [];
      return /^[:.]/.test(rest) ? descend(parent, rest.slice(1)) : undefined;
    }
  }
  const own = descend(parent, name);
  if (own) return own;
  // Entra names `manager` without the URN of its extension.
  for (const extension of parent.subAttributes ?? []) {
    const path = isUrn(extension.name) ? resolve(extension, name) : undefined;
    if (path) return [extension, ...path];
  }
  return undefined;
}

const COMMON = [
  { name: 'schemas', type: 'string', multiValued: true },
  { name: 'id', type: 'string', required: true },
  { name: 'externalId', type: 'string' },
  {
    name: 'meta',
    type: 'complex',
    subAttributes: ['resourceType', 'created', 'lastModified', 'location'].map((name) => ({
      name,
      type: 'string',
    })),
  },
];

const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

function* faultsOfObject(object, attributes, at) {
  for (const [name, value] of Object.entries(object)) {
    const attribute = attributes.find((one) => one.name === name);
    if (!attribute) yield `${at}${name} is in no schema`;
    else if (attribute.returned === 'never') yield `${at}${name} is never returned`;
    else if (Array.isArray(value) !== Boolean(attribute.multiValued))
      yield `${at}${name} has the wrong plurality`;
    else yield* faultsOfItems([value].flat(), attribute, at + name);
  }
}

function* faultsOfItems(items, { type, subAttributes }, at) {
  if (items.filter((item) => item?.primary === true).length > 1) yield `${at} has two primaries`;
  for (const item of items) {
    if (type === 'complex' && isObject(item)) yield* faultsOfObject(item, subAttributes, `${at}.`);
    else if (type === 'complex' || typeof item !== (type === 'boolean' ? type : 'string'))
      yield `${at} is no ${type}`;
  }
}

/** A function that lists how a resource departs from what the server itself says of its type. */
export async function schemaChecker(idp, typeName) {
  const { schema, schemaExtensions } = await idp.get(`/ResourceTypes/${typeName}`);
  const attributesOf = async (id) => (await idp.get(`/Schemas/${id}`)).attributes;
  const attributes = [...COMMON, ...(await attributesOf(schema))];
  const extensions = schemaExtensions.map((one) => one.schema);
  for (const name of extensions)
    attributes.push({ name, type: 'complex', subAttributes: await attributesOf(name) });
  return (resource) => {
    const present = [schema, ...extensions.filter((name) => name in resource)];
    return [
      ...faultsOfObject(resource, attributes, ''),
      ...(String(resource.schemas) === String(present) ? [] : [`schemas is not ${String(present)}`]),
    ];
  };
}

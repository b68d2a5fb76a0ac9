import type { Context } from 'koa';
import type { Json } from '../../connectors/services.ts';
import { isObject, type JsonObject } from './attributes.ts';
import { listedNames } from './query.ts';
import type { IsRequested } from './resource.ts';
import { isUrn, resolve, type Attribute } from './schema.ts';

/** The names that lead to an attribute, in lower case and each followed by a space. */
type Trail = string;

const trailOf = (names: string[]): Trail => names.map((name) => `${name.toLowerCase()} `).join('');

/** What `attributes` or `excludedAttributes` leaves of a resource. */
export class Projection {
  readonly #trails: Trail[];
  readonly #excludes: boolean;

  constructor(
    ctx: Context,
    private readonly schema: Attribute,
  ) {
    const only = listedNames(ctx, 'attributes');
    this.#excludes = only.length === 0;
    const names = this.#excludes ? listedNames(ctx, 'excludedAttributes') : only;
    // `meta` is in no schema. A filter, as in `emails[type eq "work"]`, counts as its whole list.
    const trails = names.map((given) => {
      const name = given.replace(/\[.*/s, '');
      return trailOf(resolve(schema, name)?.map((attribute) => attribute.name) ?? name.split('.'));
    });
    this.#trails = [...new Set(trails)];
  }

  readonly wanted: IsRequested = (name) => this.#share(trailOf([name])) !== 'none';

  /** With the `schemas` of what is left. */
  of({ id = null, ...resource }: JsonObject): JsonObject {
    const kept = this.#parts(resource, '');
    return { schemas: [this.schema.name, ...Object.keys(kept).filter(isUrn)], id, ...kept };
  }

  #share(trail: Trail): 'all' | 'some' | 'none' {
    if (this.#trails.some((named) => trail.startsWith(named))) return this.#excludes ? 'none' : 'all';
    if (this.#trails.some((named) => named.startsWith(trail))) return 'some';
    return this.#excludes ? 'all' : 'none';
  }

  #parts(object: JsonObject, above: Trail): JsonObject {
    const kept: JsonObject = {};
    for (const [name, value] of Object.entries(object)) {
      const trail = above + trailOf([name]);
      const share = this.#share(trail);
      const left = share === 'some' ? this.#someOf(value, trail) : value;
      if (share !== 'none' && left !== undefined) kept[name] = left;
    }
    return kept;
  }

  #someOf(value: Json, trail: Trail): Json | undefined {
    if (Array.isArray(value)) return value.flatMap((item) => this.#someOf(item, trail) ?? []);
    if (!isObject(value)) return value;
    const parts = this.#parts(value, trail);
    return Object.keys(parts).length > 0 ? parts : undefined;
  }
}

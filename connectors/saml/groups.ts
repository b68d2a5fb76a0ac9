import type { ConnectorContext, Identity, Note } from '../connector.ts';
import type { AppGroups } from '../kit/graph/app-groups.ts';
import { mismatch, refusal } from '../kit/saml/refusal.ts';
import { ENTRA, USUAL_NAMES } from './attribute-names.ts';
import { usualName, valuesOf, type Attributes } from './attributes.ts';
import type { AttributeValues } from './response/attribute-values.ts';
import { deliversGroups, type SamlConfig } from './schema.ts';

export interface Groups extends Pick<Identity, 'groups' | 'groupsDoubt'> {
  /** The attribute that should have listed them all, and did not. */
  incomplete?: string;
  /** None of them is known. */
  leftOut?: true;
}

const OVERAGE = 'Entra left the groups out, because there are too many';

export class GroupReader {
  #graph: AppGroups | undefined;

  constructor(
    private readonly config: SamlConfig,
    private readonly context: ConnectorContext,
  ) {}

  /** Groups that Entra left out refuse the login if something `needs` them, and Graph cannot be asked. */
  async read(sent: AttributeValues, needed: boolean, note: Note): Promise<Groups> {
    const { config } = this;
    const { attributes } = sent;
    if (!deliversGroups(config)) return { groups: [] };
    if (!this.#isOverage(attributes)) return this.#listed(sent, note);
    note(OVERAGE);
    const incomplete = config.groupsAttr ?? ENTRA.groups;
    if (!config.graph && !needed && config.allowedGroups.length === 0) {
      return { groups: [], groupsDoubt: OVERAGE, incomplete, leftOut: true };
    }
    return { groups: this.#admitted(await this.#fromGraph(attributes, note)), incomplete };
  }

  /** App roles are still sent when groups are left out. */
  #isOverage(attributes: Attributes): boolean {
    return (
      attributes.has(ENTRA.groupsLink) &&
      !(this.config.groupsAttr === ENTRA.role && attributes.has(ENTRA.role))
    );
  }

  #listed({ attributes, unreadable }: AttributeValues, note: Note): Groups {
    const { groupsAttr, groupsDelim } = this.config;
    const name = groupsAttr ?? usualName(attributes, USUAL_NAMES.groups);
    if (!groupsAttr) note('groups attribute chosen', { name: name ?? 'none of the usual ones was sent' });
    const values = valuesOf(attributes, name).flatMap((value) =>
      groupsDelim ? value.split(groupsDelim).flatMap((piece) => piece.trim() || []) : value,
    );
    const groups = this.#admitted(values);
    if (name === undefined || !unreadable.has(name)) return { groups };
    return { groups, groupsDoubt: `a value of the attribute "${name}" is not plain text`, incomplete: name };
  }

  /** The link is only a signal and a source of the user's id. We never call its host. */
  async #fromGraph(attributes: Attributes, note: Note): Promise<string[]> {
    const { graph } = this.config;
    if (!graph) {
      throw refusal(
        'groups_overage',
        'the user is in too many groups for Entra to list them; set graph, or send only the groups assigned to the app',
      );
    }
    const [link = ''] = valuesOf(attributes, ENTRA.groupsLink);
    const objectId = valuesOf(attributes, ENTRA.objectId)[0] ?? /\/users\/([\da-f-]{36})\//i.exec(link)?.[1];
    if (!objectId) {
      throw mismatch(
        'groups_overage',
        'Graph cannot be asked without the object id',
        ENTRA.objectId,
        undefined,
      );
    }
    const { graphAppGroups } = await import('../kit/graph/app-groups.ts');
    this.#graph ??= graphAppGroups(graph, this.context);
    return this.#graph(objectId, note);
  }

  #admitted(listed: string[]): string[] {
    const { allowedGroups, filterGroups } = this.config;
    const groups = [...new Set(listed)];
    if (allowedGroups.length === 0) return groups;
    const allowed = new Set(allowedGroups);
    const matching = groups.filter((group) => allowed.has(group));
    if (matching.length === 0) {
      throw mismatch('not_in_allowed_groups', 'the user is in none of allowedGroups', allowedGroups, groups);
    }
    return filterGroups ? matching : groups;
  }
}

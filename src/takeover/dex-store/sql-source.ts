import { type DexSource, type Kind, unreadable } from './source.ts';
import { type DexTable, MIGRATIONS, SIGN_OF_ENT, SIGNS_OF_DEX, TABLES } from './sql-schema.ts';

export interface SqlDatabase {
  place: string;
  /** Where rows are best paged by something else than their key. */
  rowId?: string;
  /** Empty when there is no such table. */
  columnsOf(table: string): Promise<string[]>;
  /** Parameters are written `$1`, `$2`. */
  rows(sql: string, parameters: unknown[]): Promise<unknown[][]>;
  close(): Promise<void>;
}

const PAGE_SIZE = 1000;

const quoted = (names: string[]): string => names.map((name) => `"${name.replaceAll('"', '""')}"`).join(', ');
const marks = (values: unknown[]): string => values.map((_, index) => `$${index + 1}`).join(', ');

/** A column that we do not know keeps its name, so that whoever reads the record can object to it. */
function recordOf(table: DexTable, columns: string[], row: unknown[]): object {
  const claims: Record<string, unknown> = {};
  const record: Record<string, unknown> = {};
  for (const [index, name] of columns.entries()) {
    const { field = name, blob } = table.columns[name] ?? {};
    const cell = row[index];
    // SQLite keeps text in a blob column as text.
    const value = blob && typeof cell === 'string' ? Buffer.from(cell) : cell;
    if (field.startsWith('claims.')) record.claims = Object.assign(claims, { [field.slice(7)]: value });
    else record[field] = value;
  }
  return record;
}

/** Dex's tables in SQLite or PostgreSQL. */
export class SqlSource implements DexSource {
  readonly place: string;
  readonly #columns = new Map<DexTable, string[]>();

  constructor(private readonly db: SqlDatabase) {
    this.place = db.place;
  }

  async inspect(): Promise<boolean> {
    const has = async (table: string, column: string): Promise<boolean> =>
      (await this.db.columnsOf(table)).includes(column);
    if (await has(SIGN_OF_ENT.table, SIGN_OF_ENT.column)) {
      throw unreadable(this.place, 'they have the schema of DEX_ENT_ENABLED, which Narthex does not read');
    }
    let found = false;
    for (const [table, column] of Object.entries(SIGNS_OF_DEX)) found ||= await has(table, column);
    if (!found) return false;

    const [[level] = []] = (await has('migrations', 'num'))
      ? await this.db.rows('SELECT max(num) FROM migrations', [])
      : [];
    const migration = this.#knownMigration(level);
    for (const table of Object.values(TABLES)) await this.#readColumns(table, migration);
    return true;
  }

  async get(kind: Kind, ...key: string[]): Promise<unknown> {
    const table = TABLES[kind];
    const columns = this.#columns.get(table) ?? [];
    // PostgreSQL has no text with a NUL, and refuses a question about one.
    if (key.some((part) => part.includes('\0'))) return undefined;
    const [row] = await this.db.rows(
      `SELECT ${quoted(columns)} FROM "${table.name}" WHERE (${quoted(table.key)}) = (${marks(key)})`,
      key,
    );
    return row && recordOf(table, columns, row);
  }

  async *all(kind: Kind): AsyncGenerator<unknown> {
    const table = TABLES[kind];
    const columns = this.#columns.get(table) ?? [];
    const pagedBy = this.db.rowId ? [this.db.rowId] : table.key;
    const order = pagedBy.join(', ');
    const position = pagedBy.map((name) => `${name} AS page_${name}`).join(', ');
    for (let after: unknown[] = [], more = columns.length > 0; more;) {
      const where = after.length > 0 ? `WHERE (${order}) > (${marks(after)})` : '';
      const page = await this.db.rows(
        `SELECT ${quoted(columns)}, ${position} FROM "${table.name}" ${where} ORDER BY ${order} LIMIT ${PAGE_SIZE}`,
        after,
      );
      for (const row of page) yield recordOf(table, columns, row);
      after = page.at(-1)?.slice(columns.length) ?? [];
      more = page.length === PAGE_SIZE;
    }
  }

  close(): Promise<void> {
    return this.db.close();
  }

  #knownMigration(level: unknown): number {
    const { oldest, newest } = MIGRATIONS;
    if (typeof level !== 'number') {
      throw unreadable(this.place, 'the table migrations is missing or empty; restore it from a backup');
    }
    if (level >= oldest && level <= newest) return level;
    const fix = level < oldest ? 'start a newer Dex on them first' : 'use a newer Narthex';
    const known = `this release reads ${oldest} to ${newest}`;
    throw unreadable(this.place, `their schema is at migration ${level}, and ${known}; ${fix}`);
  }

  async #readColumns(table: DexTable, migration: number): Promise<void> {
    const columns = await this.db.columnsOf(table.name);
    const lacking = Object.entries(table.columns).find(
      ([name, { since = table.since ?? 0 }]) => since <= migration && !columns.includes(name),
    );
    if (lacking) {
      const what = columns.length > 0 ? `the column ${table.name}.${lacking[0]}` : `the table ${table.name}`;
      throw unreadable(this.place, `${what} is missing; restore it from a backup`);
    }
    // Before Dex has a table of this name, one that is there is another program's.
    this.#columns.set(table, table.key.every((name) => columns.includes(name)) ? columns : []);
  }
}

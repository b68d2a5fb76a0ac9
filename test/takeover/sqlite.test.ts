import { describeTakeover } from './on-any-store.ts';
import { sqliteDex } from './sql-dex.ts';

describeTakeover('SQLite', sqliteDex);

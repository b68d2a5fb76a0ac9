import { vi } from 'vitest';
import { describeConformance } from '../store/conformance.ts';
import { describeKeyChange } from '../store/key-change.ts';
import { KEY } from '../store/support.ts';
import { startKubernetes } from './support/kubernetes.ts';

// Without a watch cache, the server reads every object for each of the model test's hundreds of lists.
vi.setConfig({ testTimeout: 240_000 });

const cluster = await startKubernetes();
const storage = async () => ({ type: 'kubernetes', config: (await cluster.namespace()).config });

describeConformance('Kubernetes', storage);
describeConformance('Kubernetes with a key', async () => ({ ...(await storage()), encryptionKey: KEY }));
describeKeyChange('Kubernetes', storage);

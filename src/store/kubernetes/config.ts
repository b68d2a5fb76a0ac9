import { z } from 'zod';
import { flag } from '../../../connectors/kit/fields.ts';

export const kubernetesConfig = z
  .object({
    inCluster: flag().describe("Uses the pod's service account and namespace."),
    kubeConfigFile: z
      .string()
      .optional()
      .describe('A kubeconfig, whose current context gives the server, the user and the namespace.'),
    crdHandling: z
      .enum(['ensure', 'check'])
      .default('ensure')
      .describe("`ensure` creates Narthex's CRD if it is missing, and `check` only requires it."),
  })
  .superRefine(({ inCluster, kubeConfigFile }, context) => {
    if (inCluster && kubeConfigFile) {
      context.addIssue('there are two ways to the cluster; keep one of inCluster and kubeConfigFile');
    } else if (!inCluster && !kubeConfigFile) {
      context.addIssue('there is no way to the cluster; set inCluster: true, or kubeConfigFile');
    }
  });

export type KubernetesConfig = z.output<typeof kubernetesConfig>;

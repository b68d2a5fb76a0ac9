import { GROUP } from './api.ts';

export const KIND = 'NarthexRow';
export const PLURAL = 'narthexrows';

/** The same as deploy/kubernetes-crd.yaml. The chart's rights cannot update it, so it admits any field. */
export const DEFINITION = {
  apiVersion: 'apiextensions.k8s.io/v1',
  kind: 'CustomResourceDefinition',
  metadata: { name: `${PLURAL}.${GROUP}` },
  spec: {
    group: GROUP,
    scope: 'Namespaced',
    names: { kind: KIND, plural: PLURAL },
    versions: [
      {
        name: 'v1',
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } },
      },
    ],
  },
};

export const TYPE = { apiVersion: `${GROUP}/v1`, kind: KIND };

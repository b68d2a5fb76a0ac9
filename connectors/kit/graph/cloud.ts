import { z } from 'zod';
import { httpUrl } from '../fields.ts';

const GRAPH_BY_LOGIN_HOST: Readonly<Record<string, string>> = {
  'login.microsoftonline.us': 'https://graph.microsoft.us',
  'login.chinacloudapi.cn': 'https://microsoftgraph.chinacloudapi.cn',
  'login.partner.microsoftonline.cn': 'https://microsoftgraph.chinacloudapi.cn',
};

export const cloudKeys = {
  apiURL: httpUrl().default('https://login.microsoftonline.com').describe("The login host of Entra's cloud."),
  graphURL: httpUrl().optional().describe("The Graph host. By default, that of apiURL's cloud."),
};

export const tenantName = (): z.ZodString =>
  z
    .string()
    .regex(/^[a-z\d][\w.-]*$/i, "this is not a tenant; give the directory's GUID or one of its domains");

export interface Cloud {
  /** `<apiURL>/<tenant>` */
  authority: string;
  graphURL: string;
}

export function cloudOf(config: { apiURL: string; graphURL?: string; tenant: string }): Cloud {
  const graphURL =
    config.graphURL ?? GRAPH_BY_LOGIN_HOST[new URL(config.apiURL).hostname] ?? 'https://graph.microsoft.com';
  return {
    authority: `${config.apiURL.replace(/\/$/, '')}/${config.tenant}`,
    graphURL: graphURL.replace(/\/$/, ''),
  };
}

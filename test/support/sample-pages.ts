import { once } from 'node:events';
import Koa from 'koa';
import { createPages } from '../../src/web/pages.ts';
import { atEnd } from './cleanup.ts';
import { freePort } from './ports.ts';
import qrcode from 'qrcode-generator';

/** Data for every page. Each text that a person or an IdP can choose goes through `text`. */
export function samplePages(text = (value) => value) {
  const app = { name: text('Network Atlas') };
  const form = { action: '/posted', hidden: { req: text('r1') } };
  const link = { label: text('Back to Network Atlas'), url: `https://app.example.com/?state=${text('s')}` };
  const uri = 'otpauth://totp/Narthex:mira?secret=JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP';
  const qr = qrcode(0, 'M');
  qr.addData(uri);
  qr.make();
  return {
    chooser: {
      app,
      connectors: ['saml', 'microsoft', 'local'].map((type, index) => ({
        name: text(['Okta', 'Entra ID', 'Email and password'][index]),
        type,
        url: `/auth/${type}`,
      })),
      discovery: { form, email: text('mira@example.com') },
    },
    approval: {
      app,
      person: text('Mira Holt'),
      scopes: ['openid', 'email', 'groups', 'offline_access', text('billing')],
      form,
    },
    error: {
      title: text('You do not have access'),
      advice: text('Ask your administrator for a role in this app.'),
      reference: text('7K2M-9QXD'),
      back: link,
    },
    forward: { url: '/posted', fields: { RelayState: text('state'), submit: 'a field' } },
    password: {
      prompt: text('Email'),
      app,
      form,
      login: text('mira@example.com'),
      problem: text('The email or password is wrong.'),
      back: link,
    },
    'second-factor': {
      instruction: text('Enter the code that we sent to your address.'),
      form,
      resend: form,
    },
    'totp-enrolment': {
      qrCode: qr.createDataURL(),
      secret: text('JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP'),
      uri,
      form,
    },
    device: { form, userCode: text('BCDF-GHJK') },
    'show-code': { app, code: text('p8Zq1vW0m3Jx7Lr5Tn2Yb9Kc4Hd6Fs0Ga1Ue3Io5Pw7') },
    confirm: {
      title: text('Sign out?'),
      text: text('You will be signed out of every app.'),
      button: text('Sign out'),
      form,
    },
    notice: { title: text('You are signed out'), text: text('You can close this window.'), link },
  };
}

/** Serves the pages alone, to reach each with data of the test's choice. `url(answer)` is where `answer(pages, ctx)` replies. */
export async function servePages(frontend = {}) {
  const origin = `http://127.0.0.1:${await freePort()}`;
  const issuer = `${origin}/dex`;
  const pages = createPages({ issuer, frontend: { issuer: 'Narthex', ...frontend }, env: {} });
  const answers = [];
  const koa = new Koa().use((ctx) => {
    const [, top, name, ...rest] = ctx.path.split('/');
    const route = pages.routes.find(({ path }) => top === 'dex' && path.split('/')[1] === name);
    return route ? route.handle(ctx, { '*': rest.join('/') }) : answers[name]?.(pages, ctx);
  });
  koa.silent = true;
  const server = koa.listen(Number(new URL(origin).port), '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close().closeAllConnections());
  const url = (answer) => `${origin}/page/${answers.push(answer) - 1}`;
  return { issuer, url, pageUrl: (name, data) => url((_, ctx) => pages.show(ctx, name, data)) };
}

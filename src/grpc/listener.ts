import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import type { Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { messageOf } from '../../connectors/failure.ts';
import type { Logger } from '../../connectors/services.ts';
import { FileWatch } from '../config/file-watch.ts';
import type { ListenAddress } from '../inbound/address.ts';
import { describeAddress } from '../inbound/address.ts';
import type { GrpcConfig } from './config.ts';
import { isUnguarded } from './exposure.ts';

const MAX_CONNECTIONS = 1000;
const HANDSHAKE_MS = 10_000;

type Accept = (socket: Socket) => void;

const requireCertificate = (pem: string): X509Certificate => new X509Certificate(pem);

/** The API's socket. It speaks TLS itself, because grpc-js can neither limit versions nor swap a certificate. */
export class GrpcListener {
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (socket) => {
    this.#sockets.add(socket);
    socket.on('error', () => socket.destroy()).once('close', () => this.#sockets.delete(socket));
    this.#accept(socket);
  });
  #accept: Accept = (socket) => socket.destroy();
  #clientCA: string | undefined;
  #watch: FileWatch | undefined;

  constructor(
    private readonly address: ListenAddress,
    private readonly settings: () => GrpcConfig,
    private readonly serve: Accept,
    private readonly log: Logger,
  ) {}

  async open(): Promise<void> {
    this.#configure();
    this.#server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(this.#server.listen(this.address.port, this.address.host), 'listening');
    } catch (error) {
      const where = describeAddress(this.address);
      throw new Error(`grpc.addr: cannot listen on ${where}: ${messageOf(error)}`, { cause: error });
    }
    this.#watch = new FileWatch(() => this.reload());
    this.#follow();
  }

  reload(): void {
    this.#follow();
    try {
      this.#configure();
    } catch (error) {
      this.log.error('gRPC TLS not reloaded; the old settings stay', { detail: messageOf(error) });
    }
  }

  /** Takes no more connections. */
  close(): void {
    this.#watch?.stop();
    this.#server.close();
  }

  hangUp(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #follow(): void {
    const { tlsCert, tlsKey, tlsClientCA } = this.settings();
    this.#watch?.follow([tlsCert, tlsKey, tlsClientCA].flatMap((file) => file?.path ?? []));
  }

  #configure(): void {
    // The address that is bound counts, whatever a later config says.
    const grpc = { ...this.settings(), addr: this.address };
    if (isUnguarded(grpc)) {
      this.#accept = (socket) => socket.destroy();
      this.hangUp();
      this.log.error('the gRPC API is closed until a restart, or until tlsClientCA or insecure is set again');
      return;
    }
    const clientCA = grpc.tlsClientCA && readFileSync(grpc.tlsClientCA.path, 'utf8');
    this.#accept = this.#handshake(grpc, clientCA);
    // Callers keep a connection for months, so one that the old CA let in must prove itself again.
    if (clientCA !== this.#clientCA) this.hangUp();
    this.#clientCA = clientCA;
  }

  #handshake(grpc: GrpcConfig, clientCA: string | undefined): Accept {
    if (!grpc.tlsCert && !grpc.tlsKey && clientCA === undefined) return this.serve;
    if (!grpc.tlsCert || !grpc.tlsKey) throw new Error('set both grpc.tlsCert and grpc.tlsKey');
    try {
      // Node would take an empty file for "trust the public CAs".
      if (clientCA !== undefined) requireCertificate(clientCA);
      const tls = createTlsServer({
        cert: readFileSync(grpc.tlsCert.path),
        key: readFileSync(grpc.tlsKey.path),
        ca: clientCA,
        requestCert: clientCA !== undefined,
        rejectUnauthorized: true,
        minVersion: `TLSv${grpc.tlsMinVersion}`,
        maxVersion: `TLSv${grpc.tlsMaxVersion}`,
        ALPNProtocols: ['h2'],
        handshakeTimeout: HANDSHAKE_MS,
      });
      tls.on('secureConnection', this.serve).on('tlsClientError', (error, socket) => {
        this.log.debug('gRPC handshake failed', {
          detail: String(socket.authorizationError ?? error.message),
        });
        socket.destroy();
      });
      return (socket) => tls.emit('connection', socket);
    } catch (error) {
      const files = 'grpc.tlsCert, tlsKey or tlsClientCA';
      throw new Error(`${files} is not usable PEM, or the pair does not match: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }
}

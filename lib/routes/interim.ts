import type { FastifyInstance, FastifyReply } from 'fastify'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { socketOf, streamOf } from './raw.js'

/** Sends the draft's 104, and says whether it could. `headers` must be safe to send as they are. */
export function sendInterim (response: FastifyReply['raw'], headers: Record<string, string>): boolean {
  const stream = streamOf(response.req)
  if (stream) {
    if (stream.destroyed || stream.closed || stream.headersSent) return false
    stream.additionalHeaders({ ':status': 104, ...headers })
    return true
  }
  // A pipelined response has no socket until it is its turn, and HTTP/1.0 knows no interim responses.
  const socket = socketOf(response.req)
  if (!socket?.writable || response.socket !== socket || response.headersSent || response.req.httpVersion !== '1.1') return false
  const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`).join('')
  socket.write(`HTTP/1.1 104 Upload Resumption Supported\r\n${fields}\r\n`)
  return true
}

const UPLOAD_HEADERS = ['tus-resumable', 'upload-offset', 'upload-length', 'upload-draft-interop-version']
const servers = new WeakSet<object>()

/**
 * Node answers `Expect: 100-continue` before any route is known. This holds the invitation back
 * from requests with upload headers until their body is first read; all others get it at once.
 */
export function deferContinue (server: FastifyInstance['server']): void {
  if (servers.has(server)) return
  servers.add(server)
  server.on('checkContinue', (request: IncomingMessage, response: ServerResponse) => {
    // An app that listens too has taken over the whole job.
    if (server.listenerCount('checkContinue') > 1) return
    let invited = false
    const invite = (): void => {
      if (invited || response.headersSent || response.statusCode >= 400) return
      invited = true
      response.writeContinue()
    }
    if (!UPLOAD_HEADERS.some((name) => name in request.headers)) invite()
    else request.on('resume', invite).on('newListener', (event) => event === 'readable' && invite())
    server.emit('request', request, response)
  })
}

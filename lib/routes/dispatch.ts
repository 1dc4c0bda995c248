import type { FastifyReply, FastifyRequest } from 'fastify'
import { ConnectionCut, IdleTimeout, InvalidOption, MethodNotAllowed, UnsupportedDraft } from '../errors.js'
import type { Intent } from '../hook-types.js'
import { DRAFT_VERSIONS } from '../protocol/draft-versions.js'
import { quote } from '../protocol/headers.js'
import { checkTusVersion, tus } from '../protocol/tus.js'
import { type Call, configure, logWithId, ownerOf } from './call.js'
import { hangUp } from './connections.js'
import { handleCreate } from './create.js'
import { handleDelete } from './delete.js'
import { handleDownload } from './download.js'
import { exchangeOf } from './exchange.js'
import { handleHead } from './head.js'
import { handleOptions } from './options.js'
import { handlePatch } from './patch.js'

const HANDLERS: Record<Intent, (call: Call) => Promise<void>> = {
  create: handleCreate,
  head: handleHead,
  patch: handlePatch,
  delete: handleDelete,
  download: handleDownload,
  options: handleOptions
}

/** The Fastify handler behind every tus route. */
export async function dispatch (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
  const exchange = exchangeOf(request)
  if (!exchange) throw new InvalidOption('app.tus.handlers', 'must be given to a route as they are, after the plugin has been registered')
  const { route: { runtime }, view, method } = exchange
  const { intent } = view
  if (!intent) throw new MethodNotAllowed(`cannot be ${quote(method)} here`)

  if (intent !== 'options' && intent !== 'download') {
    if (!exchange.dialect) throw new UnsupportedDraft([...DRAFT_VERSIONS.keys()].join(', '))
    if (exchange.dialect === tus) checkTusVersion(request.headers)
  }
  const { settings } = runtime
  const dialect = exchange.dialect ?? tus
  const call: Call = {
    runtime,
    scope: exchange.scope = settings.configure ? await configure(exchange, request) : runtime.baseScope!,
    owner: settings.owner && intent !== 'options' ? await ownerOf(exchange, request) : undefined,
    log: request.log,
    request,
    reply,
    exchange,
    dialect,
    explicitEnd: dialect.explicitEnd,
    observe (info) {
      if (intent === 'create' && !view.upload) logWithId(call, info.id)
      view.upload = info
    }
  }

  try {
    await HANDLERS[intent](call)
  } catch (error) {
    if (!(error instanceof ConnectionCut || error instanceof IdleTimeout)) throw error
    // This is what resumable uploads are for, so the app's error handling is not troubled with it.
    call.log.info({ offset: view.upload?.offset, reason: error.message }, 'upload interrupted')
    // Clients resume after a dropped connection, but give up on a 4xx.
    hangUp(request.raw)
    exchange.error = error
    reply.code(error.statusCode).send()
  }
  return reply
}

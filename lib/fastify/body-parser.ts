import type { FastifyContentTypeParser, FastifyInstance, preParsingHookHandler } from 'fastify'
import { UnsupportedMediaType } from '../errors.js'
import { announcedLength } from '../http/sockets/raw-request.js'
import { contextOf, kBody, type RequestWithSlots } from '../http/request-context.js'

// Fastify picks a parser by content type, per plugin and not per route. A tus route has to take
// any type unparsed, also among the app's own routes, whose parsers must stay as they are. So for
// the moment of that choice its requests get a type of their own.

const STREAM_TYPE = 'application/vnd.fastify-tus.stream'

export const disguiseContentType: preParsingHookHandler = (request, _reply, payload, done) => {
  disguise(request)
  done(null, payload)
}

export function disguise (request: RequestWithSlots): void {
  const { raw, method } = request
  if (method === 'GET' || method === 'HEAD' || request[kBody]) return
  const contentType = raw.headers['content-type']
  if (contentType === undefined && announcedLength(raw) === 0) return
  request[kBody] = { contentType }
  raw.headers['content-type'] = STREAM_TYPE
}

export function hasStreamParser (fastify: FastifyInstance): boolean {
  return fastify.hasContentTypeParser(STREAM_TYPE)
}

/** `forEveryType` is for a plugin that has only tus routes. It also covers a type that Fastify has cached. */
export function addStreamParser (fastify: FastifyInstance, { forEveryType = false } = {}): void {
  if (forEveryType) fastify.removeAllContentTypeParsers()
  if (hasStreamParser(fastify)) return
  fastify.addContentTypeParser(STREAM_TYPE, keepAsStream)
  if (forEveryType) fastify.addContentTypeParser('*', keepAsStream)
}

const keepAsStream: FastifyContentTypeParser = (request: RequestWithSlots, payload, done) => {
  const { raw } = request
  if (!request[kBody] && !contextOf(request)) return done(new UnsupportedMediaType('a type that this route takes'))
  const body = request[kBody] ?? { contentType: raw.headers['content-type'] }
  if (body.contentType === undefined) delete raw.headers['content-type']
  else raw.headers['content-type'] = body.contentType
  // Nobody reads before the lock is taken, and a transform may fail earlier than that.
  if (payload !== raw) payload.on('error', (err) => request.log.info({ err }, 'the request body stream failed'))
  payload.pause()
  request[kBody] = { contentType: body.contentType, payload }
  done(null)
}

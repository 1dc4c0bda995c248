import type { FastifyInstance } from 'fastify'
import type { IncomingMessage } from 'node:http'
import { header } from '../../protocol/headers.js'
import { DRAFT_VERSION_HEADER } from '../../protocol/ietf/versions.js'

// Constraints for routes that take only what the app has no route for. A plain route would clash with the
// app's own on that path. One with a constraint does not.

type Constraints = Record<string, string>
type Derive = (request: IncomingMessage) => string | undefined
type Protocol = 'tus' | 'ietf-draft'

/** Caching proxies forward HEAD as GET, so a GET from an upload client needs a route even where downloads are off. */
export function offsetByGet (fastify: FastifyInstance, protocol: Protocol): Constraints {
  addStrategy(fastify, 'tusOffsetByGet', (request) => request.method === 'GET' ? protocolOf(request) : undefined)
  return { tusOffsetByGet: protocol }
}

/** For the creation URL in a spelling that the `prefix` option does not claim. */
export function endpointAlias (fastify: FastifyInstance): Constraints {
  addStrategy(fastify, 'tusAlias', ({ method }) => method === 'POST' || method === 'OPTIONS' ? 'endpoint' : undefined)
  return { tusAlias: 'endpoint' }
}

function addStrategy (fastify: FastifyInstance, name: string, derive: Derive): void {
  if (fastify.hasConstraintStrategy(name)) return
  const deriveConstraint: Derive = (request) => {
    const value = derive(request)
    return value && !hasAppRoute(fastify, request) ? value : undefined
  }
  fastify.addConstraintStrategy({ name, storage: () => new Map() as never, deriveConstraint })
}

function protocolOf ({ headers }: IncomingMessage): Protocol | undefined {
  if (headers['tus-resumable']) return 'tus'
  return headers[DRAFT_VERSION_HEADER] ? 'ietf-draft' : undefined
}

/** A catch-all from further up, such as that of a single-page app, is no route for uploads. */
function hasAppRoute (fastify: FastifyInstance, { method = '', url = '', headers }: IncomingMessage): boolean {
  const host = headers.host ?? header(headers, ':authority')
  const constraints = { host, version: header(headers, 'accept-version') }
  const route = fastify.findRoute({ method, url, constraints })
  return Boolean(route) && !route.params['*']?.includes('/')
}

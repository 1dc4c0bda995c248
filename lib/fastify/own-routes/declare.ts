import type { FastifyInstance, FastifyPluginAsync, FastifySchema, HTTPMethods, RouteOptions } from 'fastify'
import type { Extension } from '../../capabilities.js'
import type { Mount } from '../../mount/mount.js'
import type { Intent } from '../../protocol/intent.js'
import { addStreamParser } from '../body-parser.js'
import { dispatch } from '../dispatch.js'
import { endpointAlias, offsetByGet } from './fallbacks.js'
import { compileAtStart } from './metadata-schema.js'
import { byMethod } from '../methods.js'
import { makeTusRoute } from '../route-hooks.js'
import { swaggerConfig } from '../swagger.js'

type OwnOptions = Pick<RouteOptions, 'schema' | 'config' | 'constraints' | 'prefixTrailingSlash'>
type Declare = (url: string, method: HTTPMethods, intents: Intent[], own?: OwnOptions) => void

/** The plugin's own routes, which follow from the composition. */
export function ownRoutes (mount: Mount): FastifyPluginAsync {
  const { metadataSchema, download, ietfDraft } = mount.settings

  return async function tusRoutes (fastify) {
    const declare = declarerFor(fastify, mount)
    addStreamParser(fastify, { forEveryType: true })
    declareEndpoint(declare, mount, metadataSchema && compileAtStart(fastify, metadataSchema))

    const intents: Intent[] = ['options', 'head', 'patch', 'delete']
    if (download) intents.push('download')
    // POST is there for X-HTTP-Method-Override, which is told why DELETE is refused where it has no route.
    for (const method of ['POST', ...byMethod(intents).keys()]) {
      if (method !== 'DELETE' || mayHave(mount, 'termination')) declare('/:uploadId', method, intents)
    }

    if (download) return
    declare('/:uploadId', 'GET', intents, { constraints: offsetByGet(fastify, 'tus') })
    if (ietfDraft) declare('/:uploadId', 'GET', intents, { constraints: offsetByGet(fastify, 'ietf-draft') })
  }
}

/** Serves `/files` for the prefix `/files/`, which Fastify does not. Register it without that last slash. */
export function slashlessRoutes (mount: Mount): FastifyPluginAsync {
  return async function tusSlashlessRoutes (fastify) {
    const hidden = swaggerConfig(undefined)
    const alias: OwnOptions = { config: hidden, constraints: endpointAlias(fastify), prefixTrailingSlash: 'no-slash' }
    const declare = declarerFor(fastify, mount, alias)
    addStreamParser(fastify, { forEveryType: true })
    declareEndpoint(declare, mount)
  }
}

function declareEndpoint (declare: Declare, mount: Mount, optionsSchema?: FastifySchema): void {
  declare('/', 'OPTIONS', ['options'], { schema: optionsSchema })
  if (mayHave(mount, 'creation')) declare('/', 'POST', ['create', 'options'])
}

/** With `configure`, some tenant may have any extension. */
function mayHave (mount: Mount, name: Extension): boolean {
  return mount.settings.configure !== undefined || mount.defaultTenant!.extensions.has(name)
}

function declarerFor (fastify: FastifyInstance, mount: Mount, forAll: OwnOptions = {}): Declare {
  const { routeOptions } = mount.settings
  return (url, method, intents, forThis) => {
    const own = { ...forAll, ...forThis }
    const route = { mount, intents: byMethod(intents) }
    const config = { ...swaggerConfig(route.intents.get(method)), ...routeOptions?.config, ...own.config }
    const options: RouteOptions = { ...routeOptions, config, method, url, handler: dispatch, exposeHeadRoute: false }
    if (own.schema) options.schema = { ...own.schema, ...options.schema }
    if (own.constraints) options.constraints = { ...options.constraints, ...own.constraints }
    if (own.prefixTrailingSlash) options.prefixTrailingSlash = own.prefixTrailingSlash
    makeTusRoute(fastify, options, route)
    fastify.route(options)
  }
}

// This plugin. Arguments: port, folder, and settings as JSON.
import Fastify, { type FastifyInstance } from 'fastify'
import tusPlugin, { FileStore, MemoryLocker, StoreComposer, type TusOptions } from 'fastify-tus'
import cluster from 'node:cluster'

export interface PluginSettings {
  /** In-memory locks and no fsync, as the other servers have. */
  likeForLike?: boolean
  workers?: number
  /** Serves HTTP/2, with this flow-control window or, for 0, with Node's. */
  http2Window?: number
  options?: TusOptions
}

const [port, directory = '', json = '{}'] = process.argv.slice(2)
const { likeForLike, workers = 0, http2Window, options } = JSON.parse(json) as PluginSettings

function createHttp2App (window: number): FastifyInstance {
  const app = Fastify({ http2: true })
  if (window > 0) {
    app.server.updateSettings({ initialWindowSize: window })
    app.server.on('session', (session) => session.setLocalWindowSize(window))
  }
  return app as unknown as FastifyInstance
}

if (cluster.isPrimary && workers > 0) {
  for (let count = 0; count < workers; count++) cluster.fork()
} else {
  const composer = new StoreComposer()
  new FileStore({ directory, sync: 'never' }).useIn(composer)
  new MemoryLocker().useIn(composer)

  const app = http2Window === undefined ? Fastify() : createHttp2App(http2Window)
  await app.register(tusPlugin, { ...likeForLike ? { composer } : { directory }, ...options })
  app.get('/ping', async () => 'pong')
  app.get('/sweep', async (_request, reply) => reply.header('removed', await app.tus.sweep()).send())
  await app.listen({ host: '127.0.0.1', port: Number(port), backlog: 4096 })
}

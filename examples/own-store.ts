// Serves the store in map-store.ts. The routes and Tus-Extension follow from what it can do.
import Fastify from 'fastify'
import tusPlugin, { StoreComposer } from 'fastify-tus'
import { MapStore } from './map-store.js'

const composer = new StoreComposer()
new MapStore().useIn(composer)

const app = Fastify()
await app.register(tusPlugin, { composer, download: true })

const address = await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 1080) })
console.log(`${address}/files`)
console.log(composer.capabilities())

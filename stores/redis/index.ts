export { RedisLocker, type RedisLockerOptions } from './redis-locker.js'

export type { ContractCase } from './contract.js'
export { lockerContract } from './locker-contract.js'
export { storeContract, type StoreContractOptions } from './store-contract.js'

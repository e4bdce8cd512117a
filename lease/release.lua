-- Ends an owner's leases. If it was golden and its transaction has committed, pass
-- the rows that it wrote: the entries that it left as intents become readable.
-- ARGV: epoch, owner, and the grant to end (0 for whichever it has). A script that is
--       sent again can give a name a second grant, which a late release must not end.
-- Returns: nothing.

ignoreMaxMemory()
useLeases()
local owner = ownerOf(ARGV[2])
if owner and (ARGV[3] == '0' or tonumber(ARGV[3]) == owner.number) then
  local version = epoch .. format('%013x', owner.number)
  local entries = readEntries(ROWS)
  for i = 1, ROWS do
    local entry = entries[i]
    local state = stateOf(i, entry)
    if state and sub(entry, 1, VERSION_SIZE) == version then
      call('SETRANGE', KEYS[FIXED + i], VERSION_SIZE, string.lower(state))
    end
  end
  dismiss(owner)
end
return {}

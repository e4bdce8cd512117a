-- Ends an owner's leases. If it was golden and its transaction has committed, pass
-- the rows that it wrote: the entries that it left as intents become readable.
-- ARGV: epoch, owner.
-- Returns: nothing.

ignoreMaxMemory()
local owner = ownerOf(ARGV[2])
if owner then
  local version = epoch .. format('%013x', owner.number)
  for i = 1, ROWS do
    local entry, state = entryOf(i)
    if entry and sub(entry, 1, VERSION_SIZE) == version then
      call('SETRANGE', KEYS[FIXED + i], VERSION_SIZE, string.lower(state))
    end
  end
  dismiss(owner)
end
return {}

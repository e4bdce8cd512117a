-- Reports on a shard's part of a session. If there is none, there never will be.
-- ARGV: epoch, the token, and the session's round, or -1 only to look.
-- Returns: the part's state or '', 1 unless its lease is still good, and what it takes to finish it;
--          then the shard's round, the last epoch that did not keep all its per-record writes, and 1 if an
--          earlier epoch noted the part's commit.

local token, round = ARGV[2], tonumber(ARGV[3])
local part = partOf(token)
if not part then
  closeRound(round)
end
useLeases()
local owner = ownerOf(token)
return { part or '', owner and overdue(owner) == '' and 0 or 1, round >= 0 and call('HGET', PARTS, token .. '+') or '',
  call('HGET', STATE, 'round') or 0, call('HGET', STATE, 'shortened') or '', call('HEXISTS', LANES, token .. '=') }

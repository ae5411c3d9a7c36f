from opfcore.pairs.newton import Newton as Newton

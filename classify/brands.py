"""Common merchants of the United States and Canada, by the category of their usual MCC.

The list is model-labelled, and was written for this project from general knowledge. Entries are
whole words, separated by commas. One that ends in * also matches longer words.
"""

BRANDS = {
    "restaurants": """
        mcdonald*, burger king, wendys, taco bell, kfc, subway, starbucks, dunkin*, tim horton*,
        chick fil a, chipotle, panera, dominos, pizza hut, papa john*, papa murphy*, little caesar*,
        arbys, sonic drive, dairy queen, popeyes, jack in the box, whataburger, in n out, five guys,
        culvers, hardees, carls jr, jimmy john*, jersey mike*, firehouse subs, quiznos, qdoba,
        panda express, wingstop, zaxbys, bojangles, raising cane*, del taco, el pollo loco,
        white castle, shake shack, steak n shake, applebee*, chilis, olive garden, red lobster,
        outback, texas roadhouse, buffalo wild, ihop, dennys, waffle house, cracker barrel,
        red robin, cheesecake factory, tgi friday*, perkins, bob evans, golden corral, krispy kreme,
        baskin robbins, cold stone, caribou coffee, peets, dutch bros, jamba, smoothie king,
        sweetgreen, noodles co, potbelly, auntie anne*, cinnabon, a w, harveys, swiss chalet,
        second cup, boston pizza, doordash, grubhub, uber eats, ubereats, postmates, seamless,
        skipthedishes, aramark, sodexo""",
    "gas_grocery": """
        kroger, safeway, albertsons, publix, aldi, lidl, trader joe*, whole foods, wholefds, h e b,
        heb, meijer, wegmans, hy vee, hyvee, food lion, giant eagle, stop shop, shoprite, winco,
        winn dixie, harris teeter, ralphs, vons, fred meyer, king soopers, frys food, jewel osco,
        piggly wiggly, save a lot, sprouts, hannaford, fareway, pick n save, cub foods, schnucks,
        price chopper, iga, costco*, sams club, samsclub, bjs wholesale, instacart, wm supercenter,
        loblaw*, sobeys, no frills, nofrills, freshco, food basics, real canadian, shell, exxon*,
        mobil, chevron, texaco, bp, amoco, citgo, sunoco, valero, marathon petro*, conoco, arco,
        sinclair, speedway, circle k, eleven, wawa, sheetz, quiktrip, qt, kwik trip, kwik star,
        caseys, kum go, racetrac, murphy usa, murphy express, loves travel, flying j, maverik,
        cumberland farms, holiday station*, cenex, esso, petro canada, petrocan*, husky, ultramar,
        total wine, bevmo, lcbo, beer store, hellofresh""",
    "entertainment": """
        amc, regal, cinemark, cineplex, marcus theat*, fandango, ticketmaster, stubhub, seatgeek,
        live nation, vivid seats, six flags, cedar point, disneyland, seaworld, universal studios,
        dave buster*, chuck e cheese, topgolf, bowlero, planet fitness, la fitness, anytime fitness,
        hour fitness, golds gym, equinox, orangetheory, goodlife, steam games, steampowered,
        steamgames, playstation, xbox, nintendo, epic games, roblox, itunes, apple com bill,
        google play, prime video, kindle, audible, redbox, draftkings, fanduel""",
    "services": """
        great clips, supercuts, sport clips, massage envy, jiffy lube, valvoline, midas, meineke,
        firestone, safelite, maaco, h r block, turbotax, legalzoom, fedex*, ups, purolator, dhl,
        public storage, extra space, cubesmart, orkin, terminix, trugreen, roto rooter, molly maid,
        adt, parkmobile, spothero, laz parking, impark, facebk, facebook, google ads, linkedin,
        godaddy, squarespace, wix, mailchimp, dropbox, geek squad, cintas, shutterfly""",
    "travel": """
        uber, lyft, amtrak, greyhound, megabus, via rail, delta air*, united air*, american air*,
        southwest air*, southwes, jetblue, alaska air*, spirit air*, frontier air*, allegiant,
        air canada, air can, westjet, british airways, lufthansa, marriott, hilton, hyatt, sheraton,
        westin, holiday inn, hampton inn, best western, wyndham, radisson, ramada, fairmont,
        la quinta, courtyard, doubletree, embassy suites, crowne plaza, airbnb, vrbo, expedia,
        priceline, orbitz, travelocity, booking com, hotels com, hertz, avis, enterprise rent*,
        budget rent*, national car, alamo rent*, zipcar, turo, u haul, uhaul, e zpass, ezpass,
        sunpass, fastrak, mta, carnival cruise, royal caribbean""",
    "financial": """
        geico, state farm, allstate, progressive ins*, liberty mutual, nationwide, farmers ins*,
        american family, metlife, prudential, aflac, western union, moneygram, remitly, coinbase,
        robinhood, fidelity, vanguard, schwab, e trade, acorns, affirm, klarna, afterpay""",
    "utilities": """
        comcast, xfinity, spectrum, verizon*, vzwrlss, at t, att, t mobile, tmobile, sprint,
        cricket wireless, boost mobile, us cellular, cox comm*, centurylink, mediacom, directv,
        dish network, siriusxm, sirius, netflix*, hulu, spotify*, disney plus, disneyplus, hbo,
        sling tv, youtube tv, duke energy, pg e, con ed*, comed, xcel, dominion energy, ameren,
        alliant, midamerican, national grid, entergy, georgia power, fpl, waste management,
        republic services, rogers, bell canada, bell mobility, telus, fido, enbridge""",
    "health": """
        cvs*, walgreen*, rite aid, duane reade, shoppers drug*, rexall, jean coutu, express scripts,
        kaiser, labcorp, quest diag*, mayo clinic, lenscrafters, pearle vision, aspen dental,
        minuteclinic, warby parker""",
    "retail": """
        amazon*, amzn*, walmart*, wal mart, target, best buy, bestbuy*, home depot, homedepot*,
        lowes, menards, ace hardware, true value, harbor freight, tractor supply, sherwin williams,
        ikea, wayfair, bed bath, homegoods, macys, kohls, nordstrom, jcpenney, dillards, sears,
        kmart, tj maxx, tjmaxx, marshalls, ross stores, ross dress, burlington stores, old navy,
        gap, h m, zara, uniqlo, nike, adidas, lululemon, foot locker, victorias secret, shein, temu,
        bath body, sephora, ulta, dollar general, dollar tree, family dollar, five below, big lots,
        dollarama, staples, office depot, officemax, michaels, hobby lobby, joann, party city,
        barnes noble, gamestop, apple store, dell, petsmart, petco, chewy, dicks sporting, rei,
        academy sports, bass pro, cabelas, scheels, autozone, oreilly, advance auto, napa auto,
        discount tire, ebay, etsy, aliexpress, qvc, canadian tire, home hardware, rona, winners,
        grainger, fastenal, uline, adobe, microsoft""",
    "education_charity": """
        red cross, united way, salvation army, unicef, st jude, habitat for humanity, gofundme,
        ymca, ywca, coursera, udemy, kindercare, bright horizons, college board, aarp""",
    "government": "usps*, canada post, irs, us treasury, dmv",
}
